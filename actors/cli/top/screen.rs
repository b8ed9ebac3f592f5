//! Lays one screen out, to fit any size.

use std::cmp::Reverse;

use super::bottleneck::{SATURATED, bottleneck};
use super::history::{History, Series};
use super::sample::{Interval, Sample};

const BAR_WIDTH: usize = 20;
const SPARKS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
/// What an actor's row takes beside its sparkline.
const ACTOR_COLUMNS: usize = 57;
const MIN_SPARKLINE: usize = 8;
/// Rows go to the actors, the commands and the slow log in this ratio, as far as each has any.
const ROW_SHARES: [usize; 3] = [2, 1, 1];
const MAX_COMMANDS: usize = 10;

#[derive(Clone, Copy)]
pub struct Size {
    pub width: usize,
    pub height: usize,
}

#[derive(Clone, Copy)]
pub enum Style {
    Plain,
    Heading,
    Notice,
    Good,
    Bad,
    Faint,
}

#[derive(Default)]
pub struct Line(pub Vec<(Style, String)>);

impl Line {
    fn new(style: Style, text: impl AsRef<str>) -> Self {
        Self::default().then(style, text)
    }

    /// No text of the server's, or of its clients', may steer the terminal.
    fn then(mut self, style: Style, text: impl AsRef<str>) -> Self {
        self.0.push((style, text.as_ref().replace(char::is_control, " ")));
        self
    }

    fn bar(self, percent: f64) -> Self {
        let filled = (percent / 100.0 * BAR_WIDTH as f64).round() as usize;
        self.then(load_style(percent), "█".repeat(filled))
            .then(Style::Faint, "·".repeat(BAR_WIDTH - filled))
    }

    /// The latest values, with the newest at the right. `full` is the value of the tallest mark.
    fn sparkline(self, style: Style, series: &Series, width: usize, full: f64) -> Self {
        let top = (SPARKS.len() - 1) as f64;
        let spark = |value: f64| SPARKS[(value / full * top).round().min(top) as usize];
        let sparks: String = series.latest(width).map(spark).collect();
        self.then(Style::Faint, "·".repeat(width - sparks.chars().count())).then(style, sparks)
    }

    fn cut(mut self, mut width: usize) -> Self {
        for (_, text) in &mut self.0 {
            *text = text.chars().take(width).collect();
            width -= text.chars().count();
        }
        self
    }

    pub fn text(&self) -> String {
        self.0.iter().map(|(_, text)| text.as_str()).collect()
    }
}

fn load_style(percent: f64) -> Style {
    if percent >= SATURATED { Style::Bad } else { Style::Good }
}

fn scaled(mut value: f64, step: f64, units: [&str; 5]) -> String {
    let mut unit = 0;
    while value >= step && unit + 1 < units.len() {
        (value, unit) = (value / step, unit + 1);
    }
    // The sum of no numbers is -0.
    format!("{:.*}{}", usize::from(unit > 0), value.abs(), units[unit])
}

fn count(value: f64) -> String {
    scaled(value, 1000.0, ["", "k", "M", "G", "T"])
}

fn bytes(value: f64) -> String {
    scaled(value, 1024.0, [" B", " KB", " MB", " GB", " TB"])
}

fn wrapped(style: Style, text: &str, width: usize) -> Vec<Line> {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < width => line.extend([" ", word]),
            _ => lines.push(word.into()),
        }
    }
    lines.iter().map(|line| Line::new(style, line)).collect()
}

fn throughput(series: &Series, width: usize) -> Line {
    const BESIDE: usize = "Commands  ".len() + " peak 999.9k/s".len();
    let width = width.saturating_sub(BESIDE).max(MIN_SPARKLINE);
    let peak = series.peak(width);
    Line::new(Style::Plain, format!("{:10}", ""))
        .sparkline(Style::Good, series, width, peak.max(1.0))
        .then(Style::Plain, format!(" peak {}/s", count(peak)))
}

fn summary(interval: &Interval) -> [String; 4] {
    let (now, rate) = (interval.now, |path| interval.rate(path));
    let (hits, misses) = (rate("keyspace_hits"), rate("keyspace_misses"));
    let keys = now.having("keys").map(|db| now.number(&format!("{db}.keys"))).sum();
    let limit = Some(now.number("maxmemory"))
        .filter(|limit| *limit > 0.0)
        .map_or("no limit".into(), |limit| format!("limit {}", bytes(limit)));
    let mut lines = [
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
    ];
    if now.is_sentinel() {
        let is_down = |master: &&str| now.text(&format!("{master}.status")) != "ok";
        let down = now.having("sentinels").filter(is_down).count();
        lines[2] = format!("Masters   {}, {down} down", now.text("sentinel_masters"));
        let tilt = if now.text("sentinel_tilt") == "1" { "on" } else { "off" };
        lines[3] =
            format!("Sentinel  TILT {tilt}, last save {}", now.text("sentinel_last_save_status"));
    }
    lines
}

/// The rows of the actors. Where not all fit, those that have lately been busiest.
fn actors(history: &History, interval: &Interval, width: usize, rows: usize) -> Vec<Line> {
    let width = width.saturating_sub(ACTOR_COLUMNS).max(MIN_SPARKLINE);
    let mut shown: Vec<_> = history.loads.iter().enumerate().collect();
    shown.sort_by_key(|(_, (name, load))| (name != "executor", Reverse(load.peak(width) as u32)));
    shown.truncate(rows);
    shown.sort_by_key(|(place, _)| *place);
    let title = match history.loads.len() {
        all if all > rows => format!("ACTOR {rows} OF {all}"),
        _ => "ACTOR".into(),
    };
    let heading = format!(
        "{title:<15}BUSY {:width$}{:>11}{:>8}{:>10}{:>8}",
        "", "MESSAGES/S", "MAILBOX", "QUEUE µs", "BATCH"
    );
    let rows = shown.into_iter().map(|(_, (actor, load))| {
        let part = |name| interval.now.text(&format!("{actor}.{name}"));
        let (busy, messages) = (interval.busy(actor), interval.rate(&format!("{actor}.messages")));
        let figures = format!(
            "{:>11}{:>8}{:>10}{:>8}",
            count(messages),
            part("mailbox"),
            part("queue_usec"),
            part("mean_batch")
        );
        Line::new(Style::Plain, format!("{actor:<15.14}{busy:>3.0}% "))
            .sparkline(load_style(busy), load, width, 100.0)
            .then(Style::Plain, figures)
    });
    [Line::new(Style::Heading, heading)].into_iter().chain(rows).collect()
}

fn commands(interval: &Interval, rows: usize) -> Vec<Line> {
    let heading =
        format!("{:<15}{:<25}{:>10}{:>10}", "COMMAND", "EXECUTOR'S TIME", "CALLS/S", "µs EACH");
    let rows = interval.commands().into_iter().take(rows).map(|(name, share)| {
        let calls = interval.rate(&format!("cmdstat_{name}.calls"));
        Line::new(Style::Plain, format!("{name:<15.14}{share:>3.0}% "))
            .bar(share)
            .then(Style::Plain, format!("{:>10}{:>10.2}", count(calls), share * 1e4 / calls))
    });
    [Line::new(Style::Heading, heading)].into_iter().chain(rows).collect()
}

fn slow_log(now: &Sample, rows: usize) -> Vec<Line> {
    let heading = format!("{:<15}{:>8}  COMMAND", "SLOW", "ms");
    let rows = now.slow.iter().take(rows).filter_map(|entry| {
        let [_, at, micros, args, ..] = &entry.items[..] else { return None };
        let [at, micros] = [at, micros].map(|number| number.text.parse().unwrap_or(0.0));
        let words: Vec<_> =
            args.items.iter().map(|arg| arg.text.escape_debug().to_string()).collect();
        let age = format!("{} s ago", (now.number("server_time_usec") / 1e6 - at) as u64);
        let text = format!("{age:<15}{:>8.1}  {}", micros / 1000.0, words.join(" "));
        Some(Line::new(Style::Plain, text))
    });
    [Line::new(Style::Heading, heading)].into_iter().chain(rows).collect()
}

fn share_out(mut room: usize, wanted: [usize; 3]) -> [usize; 3] {
    let mut given = [0; 3];
    while room > 0 && given != wanted {
        for ((given, wanted), share) in given.iter_mut().zip(wanted).zip(ROW_SHARES) {
            let more = share.min(wanted - *given).min(room);
            (*given, room) = (*given + more, room - more);
        }
    }
    given
}

pub fn draw(history: &History, Size { width, height }: Size) -> Vec<Line> {
    let now = &history.now;
    let title = format!(
        "Troupe {} at {}, {}, up {} s",
        now.text("troupe_version"),
        history.target,
        if now.is_sentinel() { "sentinel" } else { now.text("role") },
        now.text("uptime_in_seconds")
    );
    let mut lines = vec![Line::new(Style::Heading, title)];
    lines.extend(match (&history.refusal, history.interval()) {
        (Some(refusal), _) => wrapped(Style::Bad, refusal, width),
        (None, Some(interval)) => {
            wrapped(Style::Notice, &format!("Bottleneck: {}", bottleneck(&interval)), width)
        }
        (None, None) => vec![Line::new(Style::Plain, "Measuring. q quits.")],
    });
    if let Some(interval) = history.interval() {
        let [first, rest @ ..] = summary(&interval).map(|text| Line::new(Style::Plain, text));
        lines.extend([first, throughput(&history.throughput, width)].into_iter().chain(rest));
        let wanted =
            [history.loads.len(), interval.commands().len().min(MAX_COMMANDS), now.slow.len()];
        // Each table also has a blank line and a heading.
        let rows = share_out(height.saturating_sub(lines.len() + 2 * wanted.len()), wanted);
        let tables = [
            actors(history, &interval, width, rows[0]),
            commands(&interval, rows[1]),
            slow_log(now, rows[2]),
        ];
        lines.extend(
            tables.into_iter().flat_map(|table| [Line::default()].into_iter().chain(table)),
        );
    }
    lines.into_iter().take(height).map(|line| line.cut(width)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A second apart, with `io_thread_7` ever busier among 20 idle actors.
    fn history() -> History {
        let sample = |second: u64, total: u64| {
            let actor = |n| format!("io_thread_{n}:busy_usec={}\n", if n == 7 { total } else { 0 });
            Sample::parse(&format!(
                "server_time_usec:{second}000000\nrole:\x1b[2J\ntotal_commands_processed:{total}\n{}\
                 executor:busy_usec=0\ncmdstat_get:calls={total},usec={total}\n",
                (0..20).map(actor).collect::<String>()
            ))
        };
        let mut history = History::new("here".into(), sample(0, 0));
        for (second, total) in [(1, 0), (2, 600_000), (3, 1_600_000)] {
            history.add(Ok(sample(second, total))).unwrap();
        }
        history
    }

    #[test]
    fn every_size_is_kept_to() {
        let history = history();
        for (width, height) in [0, 1, 7, 40, 80, 999]
            .into_iter()
            .flat_map(|width| (0..45).map(move |height| (width, height)))
        {
            let lines = draw(&history, Size { width, height });
            assert!(lines.len() <= height);
            for text in lines.iter().map(Line::text) {
                assert!(text.chars().count() <= width && !text.contains('\x1b'), "{text:?}");
            }
        }
    }

    #[test]
    fn a_small_screen_has_every_table_and_the_busy_actors() {
        let lines = draw(&history(), Size { width: 80, height: 24 });
        let text = lines.iter().map(Line::text).collect::<Vec<_>>().join("\n");
        let parts = ["·▁▅█ peak 1.0M/s", "Keys      0,", "OF 21", "\nexecutor", "\nget", "\nSLOW"];
        assert!(parts.iter().all(|part| text.contains(part)), "{text}");
        assert!(text.contains("io_thread_7    100% ····················▁▅█ "), "{text}");
    }
}
