//! `troupe check`.

use std::fs;

use crate::support::Folder;

const SNAPSHOT: &[u8] = b"REDIS0011\xfe\x3f\0\x01a\x01b\x02\x01s\x01\x01m\xff\0\0\0\0\0\0\0\0";
const DEL: &[u8] = b"*2\r\n$3\r\nDEL\r\n$1\r\na\r\n";
const MANIFEST: &[u8] = b"file base seq 1 type b\nfile one seq 1 type i\nfile two seq 2 type i\n";

fn folder(files: &[(&str, &[u8])]) -> Folder {
    let folder = Folder::new();
    files.iter().for_each(|(name, bytes)| _ = folder.write(name, bytes));
    folder
}

#[test]
fn sound_files_are_summed_up() {
    let mixed = [SNAPSHOT, DEL].concat();
    let folder =
        folder(&[("base", SNAPSHOT), ("one", &mixed), ("two", b""), ("a.manifest", MANIFEST)]);
    assert_eq!(
        folder.expect("check a.manifest", 0, &[]),
        "base: OK, RDB version 11, keys: 2, set: 1, string: 1\n\
         one: OK, RDB version 11, keys: 2, set: 1, string: 1, then commands: 1\n\
         two: OK, commands: 0\n"
    );
}

#[test]
fn a_folder_stands_for_its_manifest() {
    let folder = folder(&[
        ("aof/base", SNAPSHOT),
        ("aof/one", DEL),
        ("aof/two", b""),
        ("aof/a.manifest", MANIFEST),
        ("aof/temp-a.manifest", b"fi"),
    ]);
    folder.expect("check aof", 0, &["aof/base: OK", "aof/one: OK", "aof/two: OK"]);
    folder.expect("check .", 1, &["holds 0 manifests"]);
    folder.write("aof/b.manifest", MANIFEST);
    folder.expect("check aof", 1, &["holds 2 manifests"]);
}

#[test]
fn a_torn_file_is_cut_only_when_asked_and_the_original_is_kept() {
    let torn = [DEL, b"*1\r\n$5\r\nMULTI\r\n", DEL].concat();
    let folder = folder(&[("log", &torn), ("log.damaged-1", b"earlier")]);
    let read = |name| fs::read(folder.path(name)).unwrap();
    assert_eq!(
        folder.expect("check log", 1, &[]),
        "log: damaged at byte 20: the file ends inside a command or transaction; \
         --fix would cut off the last 35 bytes\n"
    );
    assert_eq!(read("log"), torn);
    folder.expect("check --fix log", 0, &["the original is log.damaged-2"]);
    assert_eq!(["log", "log.damaged-1", "log.damaged-2"].map(read), [DEL, b"earlier", &torn]);
    folder.expect("check log", 0, &["log: OK, commands: 1"]);
}

#[test]
fn what_a_cut_would_not_mend_is_left_alone() {
    let torn = [DEL, b"*2\r"].concat();
    let files: &[(&str, &[u8])] = &[
        ("base", &SNAPSHOT[..20]),
        ("one", &torn),
        ("two", &torn),
        ("notes", b"hello"),
        ("foreign", b"*1\r\n$11\r\nGRAPH.QUERY\r\n"),
        ("a.manifest", &MANIFEST[23..]),
        ("b.manifest", b"file ../one seq 1 type i\n"),
    ];
    let folder = folder(files);
    for (name, report) in [
        ("base", "base: cannot be loaded at byte 20: key \"s\": the data ends early"),
        ("notes", "notes: damaged at byte 0: expected a command, got 'h'"),
        ("foreign", "foreign: cannot be loaded at byte 0: Unknown command 'GRAPH.QUERY'"),
        ("a.manifest", "one: damaged at byte 20: "),
        ("b.manifest", "b.manifest: damaged at byte 0: a file is given by a path"),
        ("missing", "missing: No such file"),
        ("one two", "Usage: troupe check"),
    ] {
        folder.expect(&format!("check {name} --fix"), 1, &[report]);
    }
    assert_eq!(fs::read_dir(folder.path(".")).unwrap().count(), files.len());
    assert!(files.iter().all(|(name, bytes)| fs::read(folder.path(name)).unwrap() == *bytes));
}
