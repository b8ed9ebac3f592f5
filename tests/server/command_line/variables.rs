//! Secrets in files, and the variables of other Redis images.

use troupe_engine::settings::SETTINGS;

use crate::support::{Builder, Folder, Server, assert_mentions, wait_until};

fn in_image(variables: &[&str]) -> Builder {
    Server::builder().env(variables).env(&["TROUPE_IMAGE_VARIABLES=yes"])
}

#[track_caller]
fn assert_password(server: &Server, password: &str, logged: &[&str]) {
    server.play(&format!("PING => -NOAUTH Authentication required.\nAUTH {password} => OK"));
    assert_mentions(&server.log(), logged);
    assert!(!server.log().contains(password), "{}", server.log());
}

#[test]
fn each_way_to_give_a_password_closes_the_server() {
    for variable in [
        "REDIS_PASSWORD=hunter2",
        "VALKEY_PASSWORD=hunter2",
        "REDIS_PASSWORD_FILE=secret",
        "TROUPE_REQUIREPASS_FILE=secret",
        "REDIS_ARGS=--save '' --requirepass hunter2",
        "REDIS_ARGS=a.conf",
        "REDIS_EXTRA_FLAGS=--requirepass hunter2",
        "VALKEY_EXTRA_FLAGS=--requirepass hunter2",
        "REDIS_OVERRIDES_FILE=a.conf",
    ] {
        let files = in_image(&[variable]).data("a.conf", "requirepass hunter2");
        let server = files.data("secret", "hunter2\r\n").start();
        let name = variable.split('=').next().unwrap();
        assert_password(&server, "hunter2", &[&format!("{name} sets requirepass")]);
        assert!(!server.log().contains("ignored"), "{}", server.log());
    }
}

#[test]
fn every_secret_setting_can_come_from_a_file() {
    for setting in SETTINGS.iter().filter(|setting| setting.is_secret()) {
        for name in setting.names {
            let variable = format!("TROUPE_{}_FILE=secret", name.to_uppercase().replace('-', "_"));
            let server = Server::builder().env(&[&variable]).data("secret", "a \"b\n").start();
            let mut client = server.client();
            client.call(r#"AUTH 'a "b'"#);
            assert_mentions(
                &client.call(&format!("CONFIG GET {name}")).to_string(),
                &[r#""a \"b""#],
            );
        }
    }
}

#[test]
fn any_other_source_wins_and_the_log_says_so() {
    let variables = ["REDIS_PASSWORD=weakest", "REDIS_PASSWORD_FILE=secret"];
    let server = in_image(&variables).data("secret", "hunter2").start();
    let line = "REDIS_PASSWORD is not used for requirepass, which the variable REDIS_PASSWORD_FILE";
    assert_password(&server, "hunter2", &[line]);

    // As when a start script passes the variable on: nothing is done twice.
    let flags = "--requirepass hunter2 --save 60 1 --rename-command keys k --user app on";
    let variables = ["REDIS_PASSWORD=weakest", &format!("REDIS_ARGS={flags} --hz 20")];
    let server = in_image(&variables).args(flags.split(' ')).start();
    assert_password(&server, "hunter2", &["which the command line sets", "REDIS_ARGS sets hz."]);
    server.play("AUTH hunter2 => OK\nCONFIG GET save => [\"save\", \"60 1\"]");
}

#[test]
fn a_rewritten_file_does_not_take_the_password_from_its_secret() {
    let file = Folder::new();
    let server = in_image(&["REDIS_PASSWORD=hunter2"]).file(&file.write("a.conf", "")).start();
    server.play("AUTH hunter2 => OK\nCONFIG SET hz 20 => OK\nCONFIG REWRITE => OK");
    let text = file.read("a.conf");
    assert!(text.contains("hz 20") && !text.contains("hunter2"), "{text}");
}

#[test]
fn outside_the_image_they_belong_to_the_application() {
    let server = Server::builder().env(&["REDIS_PASSWORD=hunter2", "REDIS_NODES=a b"]).start();
    server.play("PING => PONG");
    assert_mentions(&server.log(), &["REDIS_PASSWORD is ignored without TROUPE_IMAGE_VARIABLES"]);
}

#[test]
fn a_replica_and_its_protections_are_set_up_from_variables() {
    let master = in_image(&["REDIS_REPLICATION_MODE=master", "REDIS_PASSWORD=pw"])
        .args(["--repl-diskless-sync-delay", "0"])
        .start();
    master.play("AUTH pw => OK\nSET k v => OK");
    let replica = in_image(&[
        "VALKEY_REPLICATION_MODE=replica",
        "VALKEY_PRIMARY_HOST=127.0.0.1",
        &format!("REDIS_MASTER_PORT_NUMBER={}", master.port),
        "REDIS_MASTER_PASSWORD_FILE=secret",
        "REDIS_DISABLE_COMMANDS=FLUSHDB, keys",
        "REDIS_AOF_ENABLED=true",
        "REDIS_RDB_POLICY=900#1 300#10",
        "REDIS_AUTH_TOKEN=unknown",
        // Kubernetes sets these for services called redis and redis-replica.
        "REDIS_PORT=tcp://192.0.2.1:6379",
        "REDIS_REPLICA_PORT=tcp://192.0.2.1:6379",
    ])
    .data("secret", "pw")
    .start();
    wait_until("it has the data", || replica.client().call("GET k") == "\"v\"");
    replica.play(
        r#"
        CONFIG GET save       => ["save", "900 1 300 10"]
        CONFIG GET appendonly => ["appendonly", "yes"]
        "#,
    );
    assert_mentions(&replica.client().call("KEYS *").to_string(), &["unknown command"]);
    assert_mentions(&replica.log(), &["REDIS_AUTH_TOKEN is ignored."]);
    assert_eq!(replica.log().matches("ignored").count(), 1, "{}", replica.log());
}

#[test]
fn what_cannot_be_honoured_stops_the_start() {
    for (variables, reason) in [
        ("REDIS_PASSWORD_FILE=hunter2", "Can't read the file"),
        ("TROUPE_REQUIREPASS_FILE=blank", "is empty"),
        ("REDIS_ARGS=--requirepass 'hunter2", "Unbalanced quotes"),
        ("REDIS_ARGS=--requirepas hunter2", "The nearest is 'requirepass'"),
        ("REDIS_ARGS=--loadmodule redisgears.so", "does not load modules"),
        ("REDIS_ACLFILE=missing", "Error loading ACLs"),
        ("REDIS_TLS_ENABLED=yes", "Failed to configure TLS"),
        ("REDIS_TLS_ENABLED=please", "'yes' or 'no'"),
        ("REDIS_REPLICATION_MODE=slave", "needs REDIS_MASTER_HOST"),
        ("REDIS_REPLICATION_MODE=both", "'master' or 'replica'"),
        ("REDIS_SENTINEL_HOST=localhost;REDIS_REPLICATION_MODE=master", "does not ask a Sentinel"),
        ("REDIS_MASTER_SET=mymaster", "not set up by variables"),
        ("REDIS_NODES=a b c", "forms no cluster"),
        ("ALLOW_EMPTY_PASSWORD=no;REDIS_PASSWORD=", "none is set"),
    ] {
        let variables: Vec<_> = variables.split(';').collect();
        let (log, _) = in_image(&variables).data("blank", "\n").refusal();
        assert_mentions(&log, &[reason, variables[0].split('=').next().unwrap()]);
        assert!(!log.contains("hunter2"), "{log}");
    }
}
