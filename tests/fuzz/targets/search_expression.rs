//! An expression of APPLY or FILTER on the first line, and the values of its properties after it.
#![no_main]

use troupe_engine::resp::Outcome;
use troupe_engine::search::expression::{Column, Expression, Names};
use troupe_engine::search::value::Value;

/// A property's first letter chooses its column.
struct Letters;

impl Names for Letters {
    fn property(&mut self, name: &[u8]) -> Outcome<Column> {
        Ok(usize::from(name[0].wrapping_sub(b'a')))
    }

    fn parameter(&self, name: &[u8]) -> Option<Value> {
        (name.len() == 1).then(|| Value::string(name))
    }

    fn matched_terms(&mut self) -> Option<Column> {
        Some(0)
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut lines = data.split(|byte| *byte == b'\n');
    let text = lines.next().unwrap_or_default();
    let Ok(expression) = Expression::parse(text, &mut Letters) else { return };
    let row = Vec::from_iter(lines.map(|line| Some(Value::string(line))));
    let result = expression.evaluate(&row);
    // Brackets around it change nothing, but may take it past a limit or be escaped.
    if let Ok(bracketed) = Expression::parse(&[b"(", text, b")"].concat(), &mut Letters) {
        assert_eq!(result, bracketed.evaluate(&row));
    }
});
