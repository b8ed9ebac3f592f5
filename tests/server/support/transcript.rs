//! Tests written as conversations. Each line is one of:
//!
//! ```text
//! GET k          => "v"       a command and its reply
//! @b GET k       => nil       the same from another client, which connects on first use
//! @b BLPOP q 0   => blocks    a command that must block; `@b => …` reads its reply later
//! @b             => >["x"]    a reply or push that is due, with nothing sent
//! SET a 1 ; PING => OK ; PONG several commands in one write, and several replies
//! CLIENT REPLY OFF =>         a command with no reply
//! DBSIZE         ~> 0         repeated until it gets this reply
//! # a comment
//! ```
//!
//! Replies read `OK`, `5`, `"bulk"`, `-ERR text`, `nil`, `nil[]` (RESP2's null array), `[a, b]`
//! and `closed`; in RESP3 also `{k: v}`, `~[set]`, `>[push]` and `,1.5`. `…` matches any text.
//! `sorted [a, b]` sorts the reply first, and `sorted-pairs` sorts it two by two.

use std::collections::HashMap;

use super::{Client, Server, Value, each_server, wait_until};

#[track_caller]
pub fn check(transcript: &str) {
    check_with(&[], transcript);
}

#[track_caller]
pub fn check_with(flags: &[&str], transcript: &str) {
    each_server(flags, |server| server.play(transcript));
}

impl Server {
    pub fn play(&self, transcript: &str) {
        let mut clients = HashMap::new();
        for line in transcript
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty() && !line.starts_with('#'))
        {
            let (name, step) = line
                .strip_prefix('@')
                .map_or(("", line), |rest| rest.split_once(' ').expect("a step follows the name"));
            let client = clients.entry(name).or_insert_with(|| self.client());
            // A query may have an arrow too, but with no space before it.
            let halves = step.strip_prefix("=>").map(|rest| ("", rest)).or(step.split_once(" =>"));
            match halves.map(|(command, expected)| (command.trim(), expected.trim())) {
                Some((command, "blocks")) => self.block(client, command),
                Some((command, expected)) => converse(client, command, expected, line),
                None => {
                    let (command, expected) =
                        step.split_once("~>").unwrap_or_else(|| panic!("no arrow in: {line}"));
                    wait_until(line, || is_match(client.call(command.trim()), expected.trim()));
                }
            }
        }
    }

    fn block(&self, client: &mut Client, command: &str) {
        let mut observer = self.client();
        let id = client.call("CLIENT ID").int();
        client.send(command);
        wait_until(&format!("{command} blocks"), || {
            observer.call(&format!("CLIENT LIST ID {id}")).text().contains(" flags=b")
        });
    }
}

fn converse(client: &mut Client, command: &str, expected: &str, line: &str) {
    if !command.is_empty() {
        client.send(command);
    }
    for expected in expected.split(" ; ").filter(|expected| !expected.is_empty()) {
        let reply = client.read();
        assert!(is_match(reply.clone(), expected), "\n{line}\ngot: {reply}\n");
    }
}

fn is_match(mut reply: Value, expected: &str) -> bool {
    let (group, expected) = match expected.split_once(' ') {
        Some(("sorted", rest)) => (1, rest),
        Some(("sorted-pairs", rest)) => (2, rest),
        _ => (0, expected),
    };
    if let (Value::Aggregate(_, items), 1..) = (&mut reply, group) {
        let mut groups: Vec<_> = items.chunks(group).collect();
        groups.sort();
        *items = groups.concat();
    }
    fits(&reply.to_string(), expected)
}

fn fits(text: &str, pattern: &str) -> bool {
    let Some((head, rest)) = pattern.split_once('…') else { return text == pattern };
    text.strip_prefix(head).is_some_and(|text| {
        (0..=text.len()).any(|skip| text.get(skip..).is_some_and(|text| fits(text, rest)))
    })
}
