use super::Command;
use super::flags::SECRET;
use crate::resp::Request;
use crate::settings::Setting;

/// The arguments as MONITOR and the slow log may show them.
pub fn shown_args<'a>(
    command: &Command,
    request: Request<'a>,
) -> impl ExactSizeIterator<Item = &'a [u8]> {
    let follows = move |index: usize, distance, word: &str| {
        index >= distance && request.arg(index - distance).eq_ignore_ascii_case(word.as_bytes())
    };
    let is_secret = move |index| match command.name {
        _ if !command.flags.has(SECRET) || index < command.first_argument => false,
        "hello" => follows(index, 1, "auth") || follows(index, 2, "auth"),
        "migrate" => {
            follows(index, 1, "auth") || follows(index, 1, "auth2") || follows(index, 2, "auth2")
        }
        // What follows a name that is misspelt may be a password too.
        "config|set" => {
            index % 2 == 1 && Setting::find(request.arg(index - 1)).is_none_or(Setting::is_secret)
        }
        _ => true,
    };
    (0..request.argc())
        .map(move |index| if is_secret(index) { b"(redacted)" } else { request.arg(index) })
}
