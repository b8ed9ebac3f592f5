//! The command line, read as redis-server reads it: `[file] [--name value…]… [-]`.

use crate::settings::{Directive, Problem, SENTINEL};
use crate::text::quoting::split;

const ORIGIN: &str = "the command line";

#[derive(Debug, Default, PartialEq, Eq)]
pub struct CommandLine {
    pub file: Option<Vec<u8>>,
    pub reads_stdin: bool,
    pub directives: Vec<Directive>,
}

impl CommandLine {
    /// The arguments without the flags that hold secrets, if there are any such.
    pub fn without_secrets(&self) -> Option<Vec<Vec<u8>>> {
        let flags = self.directives.iter().filter(|flag| !flag.is_secret());
        let flags = flags
            .flat_map(|flag| [vec![format!("--{}", flag.name).into()], flag.args.clone()].concat());
        let args =
            self.file.clone().into_iter().chain(flags).chain(self.reads_stdin.then(|| b"-".into()));
        self.directives.iter().any(Directive::is_secret).then(|| args.collect())
    }
}

pub fn parse(mut args: &[Vec<u8>]) -> Result<CommandLine, Problem> {
    let mut line = CommandLine::default();
    match args {
        [dash, rest @ ..] if dash == b"-" => (line.reads_stdin, args) = (true, rest),
        [file, rest @ ..] if !file.starts_with(b"-") => {
            (line.file, args) = (Some(file.clone()), rest)
        }
        _ => {}
    }
    for (position, arg) in args.iter().enumerate() {
        // The word after a name is its value even if it starts with dashes, but these two need none.
        let awaits_value = line
            .directives
            .last()
            .is_some_and(|last| last.args.is_empty() && !["save", SENTINEL].contains(&&*last.name));
        match (arg.strip_prefix(b"--").filter(|_| !awaits_value), line.directives.last_mut()) {
            _ if arg == b"-" && position + 1 == args.len() && !awaits_value => {
                line.reads_stdin = true
            }
            (None, Some(last)) => last.args.push(arg.clone()),
            (flag, _) => line.directives.push(start(flag.unwrap_or(arg))?),
        }
    }
    for bare in
        line.directives.iter_mut().filter(|last| last.name == "save" && last.args.is_empty())
    {
        bare.args.push(Vec::new());
    }
    Ok(line)
}

/// Reads `name`, `name=value`, or a name and its values in one argument.
fn start(flag: &[u8]) -> Result<Directive, Problem> {
    let name_len = flag.iter().position(|byte| b"= \t".contains(byte)).unwrap_or(flag.len());
    let (name, rest) = flag.split_at(name_len);
    let mut directive = Directive::new(name, Vec::new(), ORIGIN);
    directive.args = match rest {
        [b'=', value @ ..] => vec![value.to_vec()],
        _ => split(rest).ok_or_else(|| directive.problem("Unbalanced quotes"))?,
    };
    Ok(directive)
}
