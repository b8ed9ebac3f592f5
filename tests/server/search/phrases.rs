//! Phrases, over more documents than one batch of their search takes.

use crate::support::Server;

#[test]
fn a_phrase_is_found_wherever_a_plain_search_of_the_text_finds_it() {
    let server = Server::builder().start();
    let (mut client, mut rng) = (server.client(), fastrand::Rng::with_seed(1));
    let mut words = |count| {
        let words = (0..count).map(|_| format!("w{}", rng.u8(..3) * rng.u8(..4)));
        words.collect::<Vec<_>>().join(" ")
    };
    client.call("FT.CREATE i SCHEMA t TEXT n NUMERIC");
    let texts: Vec<_> = (0..900).map(|n| words(1 + n % 7)).collect();
    for (n, text) in texts.iter().enumerate() {
        client.call(&format!("HSET {n} t '{text}' n {n}")).int();
    }
    for turn in 0..40 {
        let (a, b) = (words(2 + turn % 3), words(2));
        let count = |test: &dyn Fn(usize, &str) -> bool| {
            texts.iter().enumerate().filter(|(n, text)| test(*n, text)).count() as i64
        };
        for (query, expected) in [
            (format!(r#""{a}""#), count(&|_, it| it.contains(&a))),
            (format!(r#""{a}"|"{b}""#), count(&|_, it| it.contains(&a) || it.contains(&b))),
            (format!(r#""{a}" @n:[300 +inf]"#), count(&|n, it| it.contains(&a) && n >= 300)),
        ] {
            let reply = client.call(&format!("FT.SEARCH i '{query}' LIMIT 0 0 DIALECT 2"));
            assert_eq!(reply.items()[0].int(), expected, "{query}");
        }
    }
}
