//! A FILTER of VSIM on the first line, and an element's attributes after it.
#![no_main]

use troupe_engine::types::vector_set::Expression;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut lines = data.splitn(2, |byte| *byte == b'\n');
    let (text, attributes) = (lines.next().unwrap_or_default(), lines.next().unwrap_or_default());
    let Ok(expression) = Expression::compile(text) else { return };
    // Brackets around it change nothing, but may take it past the limit on its length.
    if let Ok(bracketed) = Expression::compile(&[b"(", text, b")"].concat()) {
        assert_eq!(expression.matches(attributes), bracketed.matches(attributes));
    }
});
