//! Lays one screen out, 80 columns wide.

use super::sample::{Interval, Sample};
use super::verdict::{SATURATED, bottleneck};

const BAR_WIDTH: usize = 20;
const SHOWN_COMMANDS: usize = 5;

fn scaled(mut value: f64, step: f64, units: [&str; 5]) -> String {
    let mut unit = 0;
    while value >= step && unit + 1 < units.len() {
        (value, unit) = (value / step, unit + 1);
    }
    format!("{value:.*}{}", usize::from(unit > 0), units[unit])
}

fn count(value: f64) -> String {
    scaled(value, 1000.0, ["", "k", "M", "G", "T"])
}

fn bytes(value: f64) -> String {
    scaled(value, 1024.0, [" B", " KB", " MB", " GB", " TB"])
}

struct Screen {
    lines: Vec<String>,
    has_colour: bool,
}

impl Screen {
    fn paint(&self, code: u8, text: &str) -> String {
        if self.has_colour { format!("\x1b[{code}m{text}\x1b[0m") } else { text.into() }
    }

    fn heading(&mut self, text: &str) {
        self.lines.extend([String::new(), self.paint(1, text)]);
    }

    fn bar(&self, percent: f64) -> String {
        let filled = (percent / 100.0 * BAR_WIDTH as f64).round() as usize;
        format!(
            "{}{} {percent:>3.0}%",
            self.paint(if percent >= SATURATED { 31 } else { 32 }, &"█".repeat(filled)),
            self.paint(90, &"·".repeat(BAR_WIDTH - filled))
        )
    }

    fn summary(&mut self, interval: &Interval) {
        let (now, rate) = (interval.now, |path| interval.rate(path));
        let (hits, misses) = (rate("keyspace_hits"), rate("keyspace_misses"));
        let keys = now.having("keys").map(|db| now.number(&format!("{db}.keys"))).sum();
        let limit = Some(now.number("maxmemory"))
            .filter(|limit| *limit > 0.0)
            .map_or("no limit".into(), |limit| format!("limit {}", bytes(limit)));
        self.lines.extend([
            format!(
                "Commands  {}/s, {} errors/s, {} clients",
                count(rate("total_commands_processed")),
                count(rate("total_error_replies")),
                now.text("connected_clients")
            ),
            format!(
                "Network   {}/s in, {}/s out",
                bytes(rate("total_net_input_bytes")),
                bytes(rate("total_net_output_bytes"))
            ),
            format!(
                "Memory    {} used, {} resident, {limit}",
                bytes(now.number("used_memory")),
                bytes(now.number("used_memory_rss"))
            ),
            format!(
                "Keys      {}, {:.0}% hits, {} expired/s, {} evicted/s",
                count(keys),
                100.0 * hits / (hits + misses).max(1.0),
                count(rate("expired_keys")),
                count(rate("evicted_keys"))
            ),
        ]);
    }

    fn actors(&mut self, interval: &Interval) {
        self.heading(&format!(
            "{:<15}{:<25}{:>10}{:>9}{:>10}{:>8}",
            "ACTOR", "BUSY", "MESSAGES/S", "MAILBOX", "QUEUE µs", "BATCH"
        ));
        for actor in interval.now.having("busy_usec") {
            let part = |name| interval.now.text(&format!("{actor}.{name}"));
            let (bar, messages) = (
                self.bar(interval.busy(actor)),
                count(interval.rate(&format!("{actor}.messages"))),
            );
            self.lines.push(format!(
                "{actor:<15}{bar}{messages:>10}{:>9}{:>10}{:>8}",
                part("mailbox"),
                part("queue_usec"),
                part("mean_batch")
            ));
        }
    }

    fn commands(&mut self, interval: &Interval) {
        self.heading(&format!(
            "{:<15}{:<25}{:>10}{:>9}",
            "COMMAND", "EXECUTOR'S TIME", "CALLS/S", "µs EACH"
        ));
        for (name, share) in interval.commands().into_iter().take(SHOWN_COMMANDS) {
            let calls = interval.rate(&format!("cmdstat_{name}.calls"));
            self.lines.push(format!(
                "{name:<15.14}{}{:>10}{:>9.2}",
                self.bar(share),
                count(calls),
                share * 1e4 / calls
            ));
        }
    }

    fn slow_log(&mut self, now: &Sample) {
        self.heading(&format!("{:<15}{:>8}  COMMAND", "SLOW", "ms"));
        for entry in &now.slow {
            let [_, at, micros, args, ..] = &entry.items[..] else { continue };
            let [at, micros] = [at, micros].map(|number| number.text.parse().unwrap_or(0.0));
            // A client's text must not steer the terminal.
            let words: Vec<_> =
                args.items.iter().map(|arg| arg.text.escape_debug().to_string()).collect();
            let age = format!("{:.0} s ago", (now.number("server_time_usec") / 1e6 - at).floor());
            self.lines.push(format!("{age:<15}{:>8.1}  {:.55}", micros / 1000.0, words.join(" ")));
        }
    }
}

pub fn draw(target: &str, before: &Sample, now: &Sample, has_colour: bool) -> String {
    let (interval, mut screen) =
        (Interval { before, now }, Screen { lines: Vec::new(), has_colour });
    let title = format!(
        "Troupe {} at {target}, {}, up {} s",
        now.text("troupe_version"),
        now.text("role"),
        now.text("uptime_in_seconds")
    );
    screen.lines.extend([
        screen.paint(1, &title),
        screen.paint(33, &format!("Bottleneck: {}", bottleneck(&interval))),
        String::new(),
    ]);
    screen.summary(&interval);
    screen.actors(&interval);
    screen.commands(&interval);
    screen.slow_log(now);
    screen.lines.join("\n") + "\n"
}
