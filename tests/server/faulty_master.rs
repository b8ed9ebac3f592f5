//! A replica whose master, played by the test, sends what it should not.

use std::net::TcpListener;

use crate::support::{Client, Server};

const ID: &str = "0123456789012345678901234567890123456789";

fn snapshot() -> Vec<u8> {
    let source = Server::builder().start();
    source.play("DEBUG POPULATE 2000 ; SAVE => OK ; OK");
    std::fs::read(source.dir().join("dump.rdb")).unwrap()
}

/// Points the replica at a new master, which goes as far as the announcement of a full sync.
fn meet(replica: &Server) -> (TcpListener, Client) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    replica.play(&format!("REPLICAOF 127.0.0.1 {} => OK", listener.local_addr().unwrap().port()));
    let mut link = Client::new(listener.accept().unwrap().0);
    while link.read().items()[0].text() != "PSYNC" {
        link.write("+OK\r\n");
    }
    link.write(format!("+FULLRESYNC {ID} 0\r\n"));
    (listener, link)
}

#[test]
fn a_full_sync_that_is_damaged_or_cut_short_leaves_the_old_data() {
    let good = snapshot();
    let mut flipped = good.clone();
    flipped[good.len() / 2] ^= 1;
    for load in ["disabled", "on-empty-db", "swapdb"] {
        let replica = Server::builder().args(["--repl-diskless-load", load]).start();
        replica.play("SET old 1 ; SAVE => OK ; OK");
        for sent in [&flipped, &good[..good.len() / 2]] {
            let (_listener, mut link) = meet(&replica);
            link.write([format!("${}\r\n", good.len()).as_bytes(), sent].concat());
            link.socket().shutdown(std::net::Shutdown::Write).unwrap();
            replica.play(
                r#"
                INFO replication ~> "…master_link_error:…"
                KEYS *           => ["old"]
                "#,
            );
        }
        replica.play("DEBUG RELOAD NOSAVE ; KEYS * => OK ; [\"old\"]");
    }
}

#[test]
fn a_command_that_cannot_be_applied_stops_the_link() {
    let good = snapshot();
    for bad in ["MULTI ; SET half 1 ; JSON.SET k $ 1 ; EXEC", "LPUSH key:1 x", "SHUTDOWN"] {
        let replica = Server::builder().start();
        let (_listener, mut link) = meet(&replica);
        link.write([format!("${}\r\n", good.len()).as_bytes(), &good].concat());
        link.send(&format!("SET before 1 ; {bad} ; SET after 1"));
        replica.play(
            r#"
            ROLE                   ~> ["slave", …, "none", -1]
            INFO replication       => "…master_link_status:down…master_link_error:the master…"
            MGET before half after => ["1", nil, nil]
            "#,
        );
        assert!(replica.log().contains("CRITICAL"));
    }
}
