//! sentinel.conf, and then, each after a zero byte, texts that come as hello messages and as replies.
//! Whatever they leave, the file that is written must load, and give the same state.
#![no_main]

use troupe_engine::sentinel::{Event, Order, Sentinel, Startup, rewrite};
use troupe_engine::settings::sources::{Syntax, encoding};
use troupe_engine::settings::{Problem, SENTINEL, Settings};

fn load(text: &[u8]) -> Result<Sentinel, Problem> {
    let mut directives = Syntax::Conf.parse(text, "file")?;
    directives.retain(|line| line.name == SENTINEL);
    Sentinel::load(Startup {
        directives: &directives,
        file: "file",
        settings: &Settings::defaults(),
        is_executable: &|_| true,
        now: 0,
        rng: fastrand::Rng::with_seed(0),
    })
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let mut parts = data.split(|byte| *byte == 0);
    let Ok(text) = encoding::decode(parts.next().unwrap_or_default()) else { return };
    let Ok(mut sentinel) = load(&text) else { return };
    for (message, now) in parts.zip((0..).step_by(700)) {
        sentinel.observe(now);
        sentinel.receive_hello(message);
        sentinel.handle(Event::Tick);
        for order in sentinel.take_orders() {
            match order {
                Order::Connect(link, target, _) => {
                    sentinel.handle(Event::Connected(link, target.ip()))
                }
                Order::Send(link, _) => sentinel.handle(Event::Received(link, message.into())),
                Order::Save(version, _) => sentinel.handle(Event::Saved(version, true)),
                _ => {}
            }
        }
    }
    let written = rewrite(&text, &sentinel.lines());
    let again = load(&written).unwrap();
    assert_eq!(again.id(), sentinel.id());
    assert_eq!(again.names().count(), sentinel.names().count());
    for name in sentinel.names().map(str::as_bytes) {
        assert_eq!(again.master_address(name), sentinel.master_address(name));
        assert_eq!(again.peers(name).unwrap().len(), sentinel.peers(name).unwrap().len());
    }
});
