//! A user reaches an index only with access to every key that it could cover.

use troupe_engine::commands::{Command, Group, all};

use crate::support::{Server, check};

/// For each command that takes an index, a request that is right but for the user. `@` is the index.
const REQUESTS: &str = "
    FT.CREATE new PREFIX 2 own: @: SCHEMA t TEXT | FT._CREATEIFNX new PREFIX 1 @: SCHEMA t TEXT
    FT.ALTER @ SCHEMA ADD x TAG | FT._ALTERIFNX @ SCHEMA ADD x TAG
    FT.DROPINDEX @ | FT._DROPINDEXIFX @ | FT.DROP @ | FT._DROPIFX @
    FT.ALIASADD new @ | FT._ALIASADDIFNX new @ | FT.ALIASUPDATE new @ | FT.ALIASUPDATE to-@ own
    FT.ALIASDEL to-@ | FT._ALIASDELIFX to-@ | FT.ALIASLIST @ | FT.INFO @ | FT.INFO to-@
    FT.TAGVALS @ g | FT.SEARCH @ * | FT.SEARCH to-@ * | FT.AGGREGATE @ * | FT.EXPLAIN @ a
    FT.EXPLAINCLI @ a | FT.PROFILE @ SEARCH QUERY * | FT.PROFILE @ AGGREGATE QUERY *
    FT.HYBRID @ SEARCH a VSIM %v $b PARAMS 2 b abcd
    FT.SPELLCHECK @ a | FT.SYNUPDATE @ group a | FT.SYNDUMP @
    FT.CURSOR READ @ 1 | FT.CURSOR DEL @ 1
    FT.ADD @ own:2 1 FIELDS t a | FT.DEL @ own:1 | FT.GET @ own:1 | FT.MGET @ own:1";

/// These name no index, or have a test of their own below.
const OTHERS: [&str; 6] =
    ["ft.config", "ft.cursor|gc", "ft.dict", "ft.sug", "ft._list", "ft._restoreifnx"];

fn requests() -> impl Iterator<Item = &'static str> {
    REQUESTS.split(['|', '\n']).map(str::trim).filter(|it| !it.is_empty())
}

#[test]
fn every_command_refuses_an_index_beyond_the_users_keys() {
    let commands = all().iter().flat_map(Command::with_subcommands);
    for command in commands.filter(|it| it.group == Group::Search && it.subcommands.is_empty()) {
        let is_tried = requests().any(|it| it.starts_with(&format!("{} ", command.title())));
        let is_other = OTHERS.iter().any(|it| command.name.starts_with(it));
        assert!(is_tried || is_other || command.own_name() == "help", "{}", command.name);
    }
    let server = Server::builder().start();
    let (mut operator, mut user) = (server.client(), server.client());
    operator.call("ACL SETUSER u on nopass +@all ~own:* %W~secret:* ~secret:1");
    user.call("AUTH u x");
    for (request, name) in requests().flat_map(|it| [(it, "secret"), (it, "own")]) {
        server.play("FLUSHALL => OK");
        for name in ["own", "secret"] {
            server.play(&format!(
                "FT.CREATE {name} PREFIX 1 {name}: SCHEMA t TEXT g TAG v VECTOR FLAT 6 TYPE FLOAT32 DIM 1 DISTANCE_METRIC L2 => OK
                FT.ALIASADD to-{name} {name} ; HSET {name}:1 t a => OK ; 1"
            ));
        }
        let reply = user.call(&request.replace('@', name).replace('%', "@")).to_string();
        assert_eq!(reply.starts_with("-NOPERM"), name == "secret", "{request}, {name}: {reply}");
    }
}

#[test]
fn a_pattern_must_cover_all_that_a_prefix_does() {
    let server = Server::builder().start();
    server.play("FT.CREATE i PREFIX 1 ab* SCHEMA t TEXT ; FT.CREATE all SCHEMA t TEXT => OK ; OK");
    for (rules, listed) in [
        ("~*", "[all, i]"),
        ("%R~*", "[all, i]"),
        ("~a*", "[i]"),
        ("~[a-c]?*", "[i]"),
        (r"'~ab\**'", "[i]"),
        (r"'~ab\*'", "[]"),
        ("~ab[*]", "[]"),
        ("~ab?", "[]"),
        ("~abc*", "[]"),
        ("'(+get ~*)'", "[]"),
    ] {
        server.play(&format!(
            "ACL SETUSER u reset on nopass +@search {rules} ; AUTH u x ; FT._LIST => OK ; OK ; {listed}"
        ));
    }
}

#[test]
fn deleting_documents_takes_the_right_to_write_them() {
    check(
        r#"
        FT.CREATE i PREFIX 1 d: SCHEMA t TEXT ; HSET d:1 t a => OK ; 1
        ACL SETUSER u on nopass +@all %R~d:* ; AUTH u x      => OK ; OK
        FT.DROPINDEX i DD ; FT.DROP i                        => -NOPERM … ; -NOPERM …
        FT.CREATE j PREFIX 1 d: TEMPORARY 0 SCHEMA t TEXT    => -NOPERM …
        ACL LOG 1                                            => [[…"key"…"d:*"…
        FT.DROPINDEX i ; EXISTS d:1                          => OK ; 1
        "#,
    );
}

#[test]
fn a_saved_index_is_restored_only_within_the_users_keys() {
    use troupe_engine::formats::rdb::dump_index;
    use troupe_engine::search::saved::SavedIndex;
    use troupe_engine::search::schema::*;

    let mut definition = Definition::new(b"i", KeyType::Hash);
    let (identifier, name, flags) = (b"n".into(), b"n".into(), FieldFlags::empty());
    definition.fields.push(Field { identifier, name, kind: FieldKind::Numeric, flags });
    let (aliases, synonyms) = Default::default();
    let (version, payload) =
        dump_index(&SavedIndex { db: 0, definition, aliases, synonyms }).unwrap();
    let server = Server::builder().start();
    let mut client = server.client();
    for (keys, expected) in [("~own:*", "-NOPERM"), ("~*", "OK")] {
        client.call(&format!("ACL SETUSER default resetkeys {keys}"));
        client.send_args(&[
            &b"FT._RESTOREIFNX"[..],
            b"SCHEMA",
            version.to_string().as_bytes(),
            &payload,
        ]);
        assert!(client.read().to_string().starts_with(expected));
    }
    server.play("FT._LIST ; FT._RESTOREIFNX SCHEMA 25 junk => [i] ; -ERR …");
}
