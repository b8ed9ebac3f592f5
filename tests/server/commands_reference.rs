//! docs/commands.md is generated from the command table.

use std::collections::BTreeMap;

use troupe_engine::commands::{Command, all, sentinel_table, syntax};

use crate::support::keep_current;

fn row(command: &Command) -> String {
    let usage = format!("{} {}", command.title(), syntax::display(command.syntax));
    let deprecation = command
        .deprecated
        .map(|(_, replacement)| format!(" Deprecated in favour of {replacement}."));
    let cells = [
        format!("`{}`", usage.trim_end()),
        format!("{}{}", command.summary, deprecation.unwrap_or_default()),
        command.complexity.into(),
    ];
    format!("| {} |\n", cells.map(|cell| cell.replace('|', "\\|")).join(" | "))
}

#[test]
fn the_reference_is_current() {
    let mut groups = BTreeMap::<_, String>::new();
    let sentinel: Vec<_> =
        sentinel_table().into_iter().filter(|it| it.name == "sentinel").collect();
    for command in all().iter().chain(&sentinel).flat_map(Command::with_subcommands) {
        // A container that does nothing by itself is described by its subcommands.
        if command.subcommands.is_empty() || command.accepts(1) {
            *groups.entry(command.group).or_default() += &row(command);
        }
    }
    let links: Vec<_> = groups.keys().map(|group| format!("[{0}](#{0})", group.name())).collect();
    let tables = groups.iter().map(|(group, rows)| {
        format!(
            "\n## {}\n\n| command | what it does | cost |\n| --- | --- | --- |\n{rows}",
            group.name()
        )
    });
    let page = format!(
        "# Commands\n\n<!-- Generated: UPDATE_DOCS=1 cargo test --test server commands_reference -->\n\n\
         Upper case is a keyword, `[…]` is optional, `<…>` groups, `|` separates choices, and `...` repeats\n\
         what it follows. [Compatibility](compatibility.md) lists where Troupe differs from Redis.\n\n{}\n{}",
        links.join(" · "),
        tables.collect::<String>()
    );
    keep_current("commands.md", |_| page);
}
