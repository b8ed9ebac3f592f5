//! Paths, on small and large documents. Every match must be where its location says, and every
//! write through the path must leave a document that can be saved.
#![no_main]

use std::sync::LazyLock;

use troupe_engine::types::json::{Budget, Node, ParseOptions, Path, parse};
use troupe_fuzz::Server;

const SMALL: &str =
    r#"{"a":[1,-2.5,"ab",[[],{}],{"a":null,"b":true}],"b":{"a":"é","n":9e18},"n":7}"#;
const WRITES: [&[&str]; 9] = [
    &["JSON.SET", "[[]]"],
    &["JSON.MERGE", r#"{"a":null,"c":{"d":1}}"#],
    &["JSON.DEL"],
    &["JSON.CLEAR"],
    &["JSON.ARRPOP", "0"],
    &["JSON.ARRTRIM", "1", "-2"],
    &["JSON.ARRINSERT", "0", "{}"],
    &["JSON.NUMMULTBY", "3"],
    &["JSON.STRAPPEND", r#""\n""#],
];

static DOCUMENTS: LazyLock<[(String, Node); 2]> = LazyLock::new(|| {
    let members: String = (0..260).map(|number| format!(r#""{number}":{number},"#)).collect();
    let large = format!(r#"{{"a":[{}{SMALL}],"b":{{{members}"a":{SMALL}}}}}"#, "0,".repeat(260));
    [SMALL.into(), large].map(|text: String| {
        let node = parse(&text, ParseOptions::default()).unwrap().node;
        (text, node)
    })
});

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((choice, text)) = data.split_first().map(|(first, rest)| (usize::from(*first), rest))
    else {
        return;
    };
    let path = match Path::parse(text) {
        Ok(path) => path,
        Err(error) => return drop(error.to_string()),
    };
    let (document, root) = &DOCUMENTS[choice % 2];
    let budget = || Budget::interrupting_after(100_000);
    let Ok(selected) = path.select(root.as_ref(), &mut budget()) else { return };
    let Ok(matches) = path.locate(root.as_ref(), &mut budget()) else {
        return selected.iter().for_each(|item| _ = item.value().to_text());
    };
    assert_eq!(matches.values().len(), selected.len());
    for (index, item) in selected.iter().enumerate().take(50) {
        let location = matches.location(index);
        let found = location.iter().try_fold(root.as_ref(), |it, at| it.get(*at as usize));
        assert_eq!(found.unwrap().to_text(), item.value().to_text());
    }

    let (mut server, (name, rest)) = (Server::start(), WRITES[choice / 2 % 9].split_at(1));
    server.call(0, &["JSON.SET", "k", "$", document]);
    let before = server.call(0, &["JSON.GET", "k"]);
    let mut write = vec![name[0].as_bytes(), b"k", text];
    write.extend(rest.iter().map(|word| word.as_bytes()));
    let has_failed = server.call(0, &write).starts_with(b"-");
    let after = server.call(0, &["JSON.GET", "k"]);
    assert!(!has_failed || after == before);
    if let Some(text) = str::from_utf8(&after).unwrap().lines().nth(1) {
        assert_eq!(
            parse(text, ParseOptions::default()).unwrap().node.as_ref().to_text(),
            text.as_bytes()
        );
    }
});
