//! A command on each line, quoted as in redis-cli. The seeds are the server tests' transcripts, so
//! it starts from requests that `commands` would seldom put together, such as whole pipelines.
#![no_main]

use troupe_engine::text::quoting::split;
use troupe_fuzz::{LEFT_OUT_SETTINGS, Server};

/// These need the actors, or may run for as long as they are told to.
const LEFT_OUT: &str = "shutdown migrate debug script function eval eval_ro";

fn is_left_out(words: &[Vec<u8>]) -> bool {
    let is = |word: &[u8], name: &str| word.eq_ignore_ascii_case(name.as_bytes());
    let Some((name, args)) = words.split_first() else { return true };
    let is_random = name.windows(4).any(|part| is(part, "rand"));
    LEFT_OUT.split(' ').any(|other| is(name, other))
        || args.iter().any(|arg| LEFT_OUT_SETTINGS.iter().any(|setting| is(arg, setting)))
        // A huge count of random members is only slow.
        || (is_random && args.iter().any(|arg| arg.len() > 4 && arg.starts_with(b"-")))
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut server = Server::start();
    for words in data.split(|byte| *byte == b'\n').filter_map(split) {
        match (0..Server::CLIENTS).find(|client| !server.engine.is_waiting(*client)) {
            Some(client) if !is_left_out(&words) => _ = server.call(client, &words),
            _ => server.pass_time(),
        }
    }
    server.assert_sound();
});
