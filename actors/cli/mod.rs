//! The command line: the server, or one of the tools `check`, `healthcheck` and `top`. The name that
//! the program is called by and its first argument decide which.
//!
//! The tools share one parser. The server's own flags are settings, and have redis-server's syntax.

mod benchmark;
mod check;
mod healthcheck;
mod help;
mod serve;
pub mod startup;
mod top;

use std::error::Error;
use std::ffi::{OsStr, OsString};
use std::io::{self, Write};
use std::path::Path;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use crate::cli::startup::StartupConfig;
use crate::platform::process::title;

/// What the command line asks for.
enum Request {
    /// With the server's file and flags.
    Serve(Vec<OsString>),
    Run(Box<Tool>),
    Print(String),
}

#[derive(Parser)]
#[command(name = "troupe", about = None, override_usage = help::USAGE, after_help = help::settings())]
struct CommandLine {
    #[command(subcommand)]
    tool: Tool,
}

#[derive(Subcommand)]
enum Tool {
    /// Say what is in a data file, or where it is damaged
    Check(check::Options),
    /// Ping a server, and exit with 0 if it answers
    Healthcheck(healthcheck::Options),
    /// Watch a server's actors, throughput, memory and slow commands
    Top(top::Options),
    /// `check`, with the verdict that scripts expect of redis-check-rdb
    #[command(hide = true)]
    CheckRdb(check::RdbOptions),
    /// `check`, with the verdict that scripts expect of redis-check-aof
    #[command(hide = true)]
    CheckAof(check::Options),
    /// For `benches/run`, and not a released command
    #[command(hide = true, subcommand)]
    InternalBenchmark(benchmark::Benchmark),
}

/// Does what the command line asks for.
pub fn run(args: impl Iterator<Item = OsString>) -> Result<ExitCode, Box<dyn Error>> {
    let text = match parse(args)? {
        Request::Serve(args) => {
            let fatal = |problem| format!("*** FATAL CONFIG FILE ERROR ***\n{problem}");
            return serve::run(StartupConfig::read(&args).map_err(fatal)?);
        }
        Request::Print(text) => text,
        Request::Run(tool) => match *tool {
            Tool::Check(options) => check::run(&options)?,
            Tool::CheckRdb(options) => check::run_for_rdb(options)?,
            Tool::CheckAof(options) => check::run_for_aof(&options)?,
            Tool::InternalBenchmark(which) => benchmark::run(which)?,
            Tool::Healthcheck(options) => healthcheck::run(&options)?,
            Tool::Top(options) => {
                // A password may be among them.
                title::replace_args(&[b"top".into()]);
                return top::run(options).map(|()| ExitCode::SUCCESS);
            }
        },
    };
    // A reader such as `head` may leave early.
    _ = writeln!(io::stdout(), "{text}");
    Ok(ExitCode::SUCCESS)
}

fn parse(mut args: impl Iterator<Item = OsString>) -> Result<Request, Box<dyn Error>> {
    let program = args.next().unwrap_or_default();
    let mut args: Vec<_> = args.collect();
    // Commands written for a Redis image begin with the program's name.
    if let Some(name) = args.first()
        && matches!(name.to_str(), Some("redis-server" | "valkey-server" | "troupe"))
        && !Path::new(name).is_file()
    {
        args.remove(0);
    }
    let role = redis_role(&program);
    match (role, args.first().and_then(|arg| arg.to_str())) {
        (Some(_), Some("-v" | "--version")) => return Ok(Request::Print(help::redis_version())),
        (None, Some("-v" | "--version")) => return Ok(Request::Print(help::version())),
        (Some(tool @ ("check-rdb" | "check-aof")), _) => args.insert(0, tool.into()),
        (_, Some("-h" | "--help" | "help" | "internal-benchmark")) => {}
        (_, Some(name)) if is_tool(name) => {}
        (Some("sentinel"), first) => {
            let has_file = first.is_some_and(|arg| !arg.starts_with('-'));
            args.insert(usize::from(has_file), "--sentinel".into());
            return Ok(Request::Serve(args));
        }
        _ => return Ok(Request::Serve(args)),
    }
    // Not clap's own exit: a mistake ends with 1, since Docker reserves 2 in a health check.
    match CommandLine::try_parse_from(["troupe".into()].into_iter().chain(args)) {
        Ok(line) => Ok(Request::Run(Box::new(line.tool))),
        Err(mistake) if mistake.use_stderr() => Err(mistake.to_string().trim_end().into()),
        Err(help) => Ok(Request::Print(help.to_string().trim_end().into())),
    }
}

/// `server` for `/usr/bin/redis-server`, `check-aof` for `valkey-check-aof`.
fn redis_role(program: &OsStr) -> Option<&str> {
    let name = Path::new(program).file_name()?.to_str()?;
    name.strip_prefix("redis-").or_else(|| name.strip_prefix("valkey-"))
}

fn is_tool(name: &str) -> bool {
    CommandLine::command().find_subcommand(name).is_some_and(|tool| !tool.is_hide_set())
}
