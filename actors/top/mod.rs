//! `troupe top`: a live view of a running server. It is a client, and needs only INFO and SLOWLOG.

mod client;
mod sample;
mod screen;
mod verdict;

use std::error::Error;
use std::io::{self, IsTerminal, Write};
use std::time::Duration;

use client::{Client, Target};
use sample::Sample;

const USAGE: &str = "\
Usage: troupe top [-h HOST] [-p PORT] [-s SOCKET] [--user NAME] [-a PASSWORD]
                  [--tls --cacert FILE [--cert FILE --key FILE]] [-i SECONDS] [-n SCREENS]

The options are redis-cli's, and so is the variable REDISCLI_AUTH.
Where the output is not a terminal, one screen is printed. Ctrl-C ends it.";

pub fn run(args: &[Vec<u8>]) -> Result<(), Box<dyn Error>> {
    let is_terminal = io::stdout().is_terminal();
    let (mut target, mut interval, mut screens) =
        (Target::default(), Duration::from_secs(1), if is_terminal { u64::MAX } else { 1 });
    target.password = std::env::var("REDISCLI_AUTH").ok();
    let mut args = args.iter().map(|arg| String::from_utf8_lossy(arg).into_owned());
    while let Some(flag) = args.next() {
        let mut value = || args.next().ok_or(USAGE);
        match flag.as_str() {
            "--help" => return Ok(writeln!(io::stdout(), "{USAGE}")?),
            "-h" => target.host = Some(value()?),
            "-p" => target.port = Some(value()?.parse().map_err(|_| "-p takes a port")?),
            "-s" => target.socket = Some(value()?),
            "--user" => target.user = Some(value()?),
            "-a" => target.password = Some(value()?),
            "--tls" => target.uses_tls = true,
            "--cacert" => target.ca = Some(value()?.into()),
            "--cert" => target.cert = Some(value()?.into()),
            "--key" => target.key = Some(value()?.into()),
            "-i" => {
                interval = value()?
                    .parse()
                    .ok()
                    .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
                    .ok_or("-i takes seconds")?
            }
            "-n" => screens = value()?.parse().map_err(|_| "-n takes a number")?,
            _ => return Err(USAGE.into()),
        }
    }
    let mut client =
        Client::connect(&target).map_err(|error| format!("Cannot use {target}: {error}"))?;
    let mut before = Sample::take(&mut client)?;
    for _ in 0..screens {
        std::thread::sleep(interval);
        let text = match Sample::take(&mut client) {
            Ok(now) => screen::draw(
                &target.to_string(),
                &std::mem::replace(&mut before, now),
                &before,
                is_terminal,
            ),
            // Such as -BUSY, which is worth watching.
            Err(refusal) if refusal.kind() == io::ErrorKind::PermissionDenied => {
                format!("{target}: {refusal}\n")
            }
            Err(error) => return Err(error.into()),
        };
        // Writing over the last screen, line by line, does not flicker.
        let text = if is_terminal {
            format!("\x1b[H{}\x1b[J", text.replace('\n', "\x1b[K\n"))
        } else {
            text
        };
        io::stdout().write_all(text.as_bytes()).and_then(|()| io::stdout().flush())?;
    }
    Ok(())
}
