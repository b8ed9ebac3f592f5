//! A long query runs in steps: it holds up nobody, and still sees one instant.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use crate::support::{Client, Server};

const DOCUMENTS: usize = 6000;

/// The even documents are `on`.
fn with_documents() -> Server {
    let server = Server::builder().args(["--search-timeout", "0", "--io-threads", "4"]).start();
    let mut client = server.client();
    let schema = "state TAG text TEXT v VECTOR FLAT 6 TYPE UINT8 DIM 4 DISTANCE_METRIC L2";
    assert_eq!(client.call(&format!("FT.CREATE i SCHEMA {schema}")), "OK");
    let script = "for i = 0, ARGV[1] - 1 do local state = i % 2 == 0 and 'on' or 'off' \
        redis.call('hset', i, 'state', state, 'text', state .. 'x' .. i % 50 .. ' same', 'v', 1000 + i) end";
    client.send_args(&["EVAL", script, "0", &DOCUMENTS.to_string()]);
    assert_eq!(client.read(), "nil");
    server
}

/// It would take minutes.
fn send_endless_query(client: &mut Client, options: &[&str]) {
    let query = vec!["\"same same\""; 2000].join("|");
    client.send_args(&[&["FT.SEARCH", "i", &query], options].concat());
}

#[test]
fn a_query_sees_one_instant_while_its_documents_change() {
    let (server, is_over) = (with_documents(), AtomicBool::new(false));
    thread::scope(|scope| {
        // Each transaction leaves as many documents on as before, with terms that are new.
        scope.spawn(|| {
            let (mut client, mut rng) = (server.client(), fastrand::Rng::with_seed(1));
            let mut is_on: Vec<_> = (0..DOCUMENTS).map(|doc| doc % 2 == 0).collect();
            for turn in (100..).take_while(|_| !is_over.load(Relaxed)) {
                let (a, b) = (rng.usize(..DOCUMENTS), rng.usize(..DOCUMENTS));
                is_on.swap(a, b);
                let write = |doc: usize| {
                    let state = if is_on[doc] { "on" } else { "off" };
                    format!(
                        "HSET {doc} state {state} text {state}x{} v {}",
                        turn % 190,
                        1000 + turn % 9000
                    )
                };
                client.send(&format!("MULTI ; DEL {a} ; {} ; {} ; EXEC", write(b), write(a)));
                assert_eq!([(); 5].map(|()| client.read())[4].clone().items().len(), 3);
            }
        });
        let reader = scope.spawn(|| {
            let mut client = server.client();
            let knn = "@state:{on}=>[KNN 40 @v $v]";
            for (query, count) in
                [("@state:{on}", 3000), ("onx*", 3000), ("-offx*", 3000), (knn, 40)].repeat(3)
            {
                let options =
                    "RETURN 1 state SORTBY text LIMIT 0 9000 PARAMS 2 v 1000 DIALECT 2".split(' ');
                client.send_args(
                    &["FT.SEARCH", "i", query].into_iter().chain(options).collect::<Vec<_>>(),
                );
                let reply = client.read().items();
                let mut keys: Vec<_> = reply[1..].iter().step_by(2).map(|key| key.text()).collect();
                keys.sort();
                keys.dedup();
                assert_eq!((reply[0].int(), keys.len()), (count, count as usize), "{query}");
                reply[2..].iter().step_by(2).for_each(|it| assert_eq!(*it, r#"["state", "on"]"#));
            }
        });
        let outcome = reader.join();
        is_over.store(true, Relaxed);
        outcome.unwrap();
    });
}

#[test]
fn other_clients_go_on_beside_long_queries() {
    let server = with_documents();
    let mut clients: Vec<_> = (0..12).map(|_| server.client()).collect();
    let ids: Vec<_> = clients.iter_mut().map(|client| client.call("CLIENT ID").int()).collect();
    let (mut monitor, mut other) = (server.client(), server.client());
    assert_eq!(monitor.call("MONITOR"), "OK");
    for client in &mut clients {
        send_endless_query(client, &[]);
        client.send("PING");
        assert!(monitor.read().text().contains("FT.SEARCH"));
    }
    assert_eq!(other.call("HSET new state on"), "1");
    assert_eq!(other.call("SAVE"), "OK");
    // This pauses the IO workers.
    assert_eq!(other.call("CLIENT LIST").text().matches("cmd=ft.search").count(), 12);
    for (id, mut client) in ids.into_iter().zip(clients.drain(..6)) {
        assert_eq!(other.call(&format!("CLIENT KILL ID {id}")), "1");
        assert_eq!(client.read(), "closed");
    }
    // A query ends with its connection.
    send_endless_query(&mut server.client(), &[]);
    while !monitor.read().text().contains("FT.SEARCH") {}
    other.wait_for_info("connected_clients", 8);
    assert_eq!(other.call("FT.DROPINDEX i"), "OK");
    assert_eq!(other.call("FT.CREATE i SCHEMA state TAG"), "OK");
    for client in &mut clients {
        assert_eq!(
            client.read(),
            "-ERR The index has been dropped, flushed or swapped while the query ran"
        );
        assert_eq!(client.read(), "PONG");
    }
}

#[test]
fn a_timeout_is_an_error_or_is_flagged() {
    let server = with_documents();
    let mut client = server.client();
    let mut time_out = |before: &str| {
        client.call(before);
        send_endless_query(&mut client, &["TIMEOUT", "5"]);
        client.read().to_string()
    };
    assert_eq!(time_out("HELLO 2"), "-Timeout limit was reached");
    assert!(time_out("HELLO 3").ends_with("warning: [Timeout limit was reached]}"));
    assert_eq!(time_out("CONFIG SET search-on-timeout fail"), "-Timeout limit was reached");
    assert_eq!(time_out("MULTI"), "QUEUED");
    assert_eq!(client.call("EXEC"), "[-Timeout limit was reached]");
}

#[test]
fn an_index_that_a_log_makes_is_whole_before_it_answers() {
    let mut server =
        Server::builder().args(["--appendonly", "yes", "--search-timeout", "0"]).start();
    server.play(
        r#"
        EVAL "for i = 1, 15000 do redis.call('hset', i, 'n', i) end" 0 => nil
        FT.CREATE i SCHEMA n NUMERIC => OK
    "#,
    );
    server.restart();
    server.play("FT.SEARCH i * LIMIT 0 0 => [15000]");
}
