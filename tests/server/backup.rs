//! BACKUP, and restoring with `preload-file`.

use std::fs;

use crate::support::{Folder, Server, check_with};

const AWAIT_BASE: &str = r#"BACKUP STATUS ~> ["state", "incrementing", …]"#;

fn start(append_only: &str) -> Server {
    Server::builder().args(["--appendonly", append_only, "--save", ""]).start()
}

fn backup_files(server: &Server) -> Vec<String> {
    server.files().into_iter().filter(|name| name.contains("backupdir/")).collect()
}

#[test]
fn a_backup_holds_the_data_as_of_its_seal() {
    for append_only in ["yes", "no"] {
        let mut server = start(append_only);
        server.play("SELECT 2 ; SET before 1 ; BACKUP START => OK ; OK ; OK");
        server.play(AWAIT_BASE);
        server.play(
            r#"
            SELECT 2 ; INCR during ; BACKUP LIST => OK ; 1 ; ["….base.rdb"]
            BGREWRITEAOF     => Background append only file rewriting scheduled
            INFO persistence => "…backup_in_progress:1\r\n…"
            BACKUP SEAL ; INCR during ; SET after 1 => OK ; 2 ; OK
            BACKUP LIST      => ["….base.rdb", "….incr.aof", "…/backupdir/appendonly.aof.manifest"]
            BACKUP START     => -ERR A sealed backup exists, CLEANUP it first
            INFO persistence ~> "…aof_rewrite_in_progress:0\r\naof_rewrite_scheduled:0\r\n…"
        "#,
        );
        assert_eq!(backup_files(&server).len(), 3);

        let source = format!("aof:{}/backupdir/appendonly.aof.manifest", server.dir().display());
        let restored = r#"SELECT 2 ; MGET before during after => OK ; ["1", "1", nil]"#;
        check_with(&["--preload-file", &source, "--appendonly", append_only], restored);
        server.play(r#"BACKUP CLEANUP ; BACKUP STATUS => OK ; ["state", "idle", "error", "", "start_time", 0, "end_time", 0]"#);
        assert_eq!(backup_files(&server), [""; 0]);
        if append_only == "yes" {
            server.restart();
            server.play(r#"SELECT 2 ; MGET before during after => OK ; ["1", "2", "1"]"#);
        }
    }
}

#[test]
fn a_backup_that_fails_leaves_nothing() {
    for (append_only, cause, error) in [
        ("no", "BACKUP ABORT", "aborted by user"),
        ("yes", "BACKUP ABORT", "aborted by user"),
        ("no", "CONFIG SET appendonly yes", "appendonly was changed"),
        ("yes", "CONFIG SET appendonly no", "appendonly was changed"),
        ("no", "DEBUG RELOAD", "the data was replaced"),
    ] {
        let server = start(append_only);
        server.play("SET k 1 ; BACKUP START => OK ; OK");
        server.play(AWAIT_BASE);
        server.play(&format!(
            r#"
            BACKUP START   => -ERR A backup is already in progress, ABORT it first
            BACKUP CLEANUP => -ERR Backup is in progress
            {cause}        => OK
            BACKUP STATUS  ~> ["state", "failed", "error", "{error}", …]
            BACKUP SEAL    => -ERR No backup ready to seal (must be in the incrementing state)
            BACKUP START   ~> OK
            BACKUP ABORT ; INCR k => OK ; 2
        "#
        ));
        assert_eq!(backup_files(&server), [""; 0], "{cause}");
    }
}

#[test]
fn a_backup_does_not_touch_what_it_finds_in_its_folder() {
    let server = start("no");
    fs::create_dir(server.dir().join("backupdir")).unwrap();
    fs::write(server.dir().join("backupdir/notes"), "mine").unwrap();
    server.play(
        r#"
        BACKUP START => -ERR Backup directory backupdir is not empty, CLEANUP it first
        BACKUP ABORT ; BACKUP CLEANUP => -ERR No backup in progress ; OK
    "#,
    );
    assert_eq!(backup_files(&server), ["backupdir/notes"]);
}

#[test]
fn a_sealed_backup_expires() {
    let server = start("no");
    server.play("CONFIG SET backup-sealed-ttl 1 ; BACKUP START => OK ; OK");
    server.play(AWAIT_BASE);
    server.play(
        r#"
        WAITAOF 1 0 0 => -ERR WAITAOF cannot be used when numlocal is set…
        BACKUP SEAL   => OK
        BACKUP STATUS ~> ["state", "idle", …]
    "#,
    );
}

#[test]
fn a_restore_is_saved_and_happens_only_once() {
    let source = start("no");
    source.play("MSET a backup b 1 ; SAVE => OK ; OK");
    let backup = format!("rdb:{}/dump.rdb", source.dir().display());
    let folder = Folder::new();
    let file = folder.write("a.conf", "save 3600 1\n");
    let server = Server::builder().file(&file).args(["--preload-file", &backup]).start();
    assert_eq!(server.client().info("rdb_changes_since_last_save"), "2");
    server.play("CONFIG SET hz 11 ; CONFIG REWRITE => OK ; OK");
    let text = folder.read("a.conf");
    assert!(text.contains("hz 11") && !text.contains("preload-file"), "{text}");
}

#[test]
fn a_preloaded_file_is_never_changed_and_must_be_whole() {
    let torn = "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n*3\r\n$3\r\nSE";
    let server = start("no");
    fs::write(server.dir().join("torn.aof"), torn).unwrap();
    server.play("SET k v ; SAVE => OK ; OK");
    let source = |kind, name| format!("{kind}:{}/{name}", server.dir().display());
    check_with(&["--preload-file", &source("rdb", "dump.rdb")], r#"GET k => "v""#);
    for (source, problem) in [
        (source("aof", "torn.aof"), "is incomplete from offset 27"),
        (source("rdb", "missing.rdb"), "cannot be opened"),
        ("dump.rdb".into(), "argument must be in the format"),
    ] {
        let (output, _) = Server::builder().args(["--preload-file", &source]).refusal();
        assert!(output.contains(problem), "{output}");
    }
    assert_eq!(fs::read_to_string(server.dir().join("torn.aof")).unwrap(), torn);
}
