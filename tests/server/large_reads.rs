//! Large reads, which run on the reader's thread and are sent as fast as the client takes them.

use std::net::Shutdown;

use crate::support::{Client, Server, Value, each_server, reader_messages, wait_until};

/// More elements than a read goes through on the executor.
const MANY: usize = 17_000;
/// Values of this size, so many of them, make a reply that no socket and no window can hold.
const HUGE: (usize, usize) = (4000, 10_000);

fn fill(client: &mut Client, count: usize, command: &str) {
    let script = format!("for i = 1, {count} do redis.call({command}) end");
    assert_eq!(client.call(&format!("EVAL \"{script}\" 0")), "nil");
}

fn fill_huge_hash(client: &mut Client) {
    fill(client, HUGE.1, &format!("'HSET', 'h', i, string.rep('a', {})", HUGE.0));
}

/// Sends a read, and returns once its reply has begun.
fn begin_read(server: &Server, setup: &str, read: &str) -> Client {
    let mut client = server.client();
    setup.split(" ; ").filter(|command| !command.is_empty()).for_each(|it| _ = client.call(it));
    client.send(read);
    client.wait_for_output();
    client
}

fn assert_whole_hash(reply: Value) {
    let items = reply.items();
    assert_eq!(items.len(), 2 * HUGE.1);
    assert!(items.chunks(2).all(|pair| pair[1] == Value::Bulk(vec![b'a'; HUGE.0])));
}

fn used_memory(client: &mut Client) -> usize {
    client.info("used_memory").parse().unwrap()
}

#[test]
fn each_large_read_leaves_the_executor_and_answers_as_it_does_in_a_transaction() {
    let server = Server::builder().start();
    let mut client = server.client();
    for command in [
        "'HSET', 'h', i, i",
        "'RPUSH', 'l', -i",
        "'SADD', 's', 'm' .. i",
        "'SADD', 't', 'm' .. 2 * i",
        "'ZADD', 'z', i, 'm' .. i",
        "'XADD', 'x', i, 'f', i",
        "'ARSET', 'r', 3 * i, i",
    ] {
        fill(&mut client, MANY, command);
    }
    client.call("HPEXPIREAT h 99999999999999 FIELDS 1 7");
    client.call(&format!("MSET a {} b {}", "ab".repeat(500), "ba".repeat(500)));
    let reads = "HGETALL h ; HKEYS h ; HVALS h ; LRANGE l 0 -1 ; SMEMBERS s ; SINTER s t s ; \
        SUNION s missing t ; SDIFF s t ; SINTERCARD 2 s t ; ZRANGE z 0 -1 WITHSCORES ; \
        ZREVRANGEBYSCORE z +inf 5 ; ZUNION 2 z t ; ZINTERCARD 2 z t ; ZDIFF 2 z t ; XRANGE x - + ; \
        XREVRANGE x + - ; SORT l ; SORT_RO s ALPHA LIMIT 5 5 ; SORT s ; DUMP z ; LCS a b LEN ; \
        ARSCAN r 0 99999 ; AROP r 0 99999 SUM ; ARGREP r - + RE ^77";
    for (protocol, reads) in [(2, reads), (3, "HGETALL h ; SMEMBERS s ; ZRANGE z 0 -1 WITHSCORES")]
    {
        client.call(&format!("HELLO {protocol}"));
        for read in reads.split(" ; ") {
            let before = reader_messages(&mut client);
            client.send(&format!("MULTI ; {read} ; EXEC"));
            let in_line = [(); 3].map(|()| client.read())[2].clone().items().remove(0);
            assert!(client.call(read) == in_line, "{read}");
            wait_until(read, || reader_messages(&mut client) > before);
        }
    }
    assert!(client.info("cmdstat_hgetall").starts_with("calls=4,"));
    assert!(client.info("cmdstat_sort").contains("failed_calls=2"));
}

#[test]
fn a_small_part_of_a_large_value_is_read_in_line() {
    let server = Server::builder().start();
    let mut client = server.client();
    fill(&mut client, MANY, "'SADD', 's', i");
    fill(&mut client, MANY, "'XADD', 'x', i, 'f', i");
    client.call("SADD few 1 2 x");
    for read in ["SINTER s few", "SDIFF few s", "ZINTER 2 s few", "XRANGE x - + COUNT 9"] {
        assert!(!client.call(read).items().is_empty());
    }
    assert_eq!(reader_messages(&mut client), 0);
}

#[test]
fn a_slow_client_gets_the_value_of_its_instant_and_costs_only_a_window() {
    each_server(&["--snapshot-memory-limit", "1gb"], |server| {
        let mut other = server.client();
        fill_huge_hash(&mut other);
        let before = used_memory(&mut other);
        let mut slow = begin_read(server, "", "HGETALL h ; HLEN h");
        assert_eq!(other.call("HSET h 1 changed"), "0");
        assert_eq!(other.call("SAVE"), "OK");
        assert!(used_memory(&mut other) < before + HUGE.0 * HUGE.1 / 2);
        assert_eq!(other.call("FLUSHALL"), "OK");
        assert_eq!(other.call("CONFIG SET io-threads 2"), "OK");
        assert_whole_hash(slow.read());
        assert_eq!(slow.read(), "0");
    });
}

#[test]
fn pushes_wait_until_the_reply_is_whole() {
    each_server(&["--client-output-buffer-limit", "pubsub 0 0 0"], |server| {
        let mut other = server.client();
        fill_huge_hash(&mut other);
        let setup = "HELLO 3 ; CLIENT TRACKING ON ; SUBSCRIBE c";
        let mut slow = [(); 5].map(|()| begin_read(server, setup, "HGETALL h"));
        assert_eq!(other.call("PUBLISH c hello"), "5");
        assert_eq!(other.call("HDEL h 1"), "1");
        for client in &mut slow {
            assert_whole_hash(client.read());
            assert_eq!(client.read(), r#">["message", "c", "hello"]"#);
            assert_eq!(client.read(), r#">["invalidate", ["h"]]"#);
        }
    });
}

#[test]
fn a_client_that_sends_everything_before_it_reads_is_answered() {
    each_server(&[], |server| {
        let mut client = server.client();
        fill_huge_hash(&mut client);
        client.send("HGETALL h");
        client.send_args(&["SET", "k", &"v".repeat(30 << 20)]);
        client.send("HGETALL h");
        client.socket().shutdown(Shutdown::Write).unwrap();
        assert_whole_hash(client.read());
        assert_eq!(client.read(), "OK");
        assert_whole_hash(client.read());
        assert_eq!(client.read(), Value::Closed);
    });
}

#[test]
fn a_client_that_goes_lets_go_of_the_value() {
    each_server(&[], |server| {
        let mut other = server.client();
        let empty = used_memory(&mut other);
        fill_huge_hash(&mut other);
        let [gone, _killed] = [(); 2].map(|()| begin_read(server, "", "HGETALL h"));
        drop(gone);
        other.wait_for_info("connected_clients", 2);
        assert_eq!(other.call("CLIENT KILL TYPE normal"), "1");
        assert_eq!(other.call("DEL h"), "1");
        wait_until("the value is freed", || used_memory(&mut other) < empty + (8 << 20));
    });
}

#[test]
fn a_stalled_client_cannot_keep_a_deleted_value_beyond_the_limit_on_copies() {
    let server = Server::builder().args(["--snapshot-memory-limit", "8mb"]).start();
    let mut other = server.client();
    let empty = used_memory(&mut other);
    fill(&mut other, 25_000, "'RPUSH', 'l', string.rep('a', 4000)");
    let mut stalled = begin_read(&server, "", "LRANGE l 0 7499");
    assert_eq!(other.call("DEL l"), "1");
    wait_until("only the reply is kept", || used_memory(&mut other) < empty + (50 << 20));
    assert_eq!(stalled.read().items().len(), 7500);
}

#[test]
fn keys_lists_the_keys_of_one_instant_while_others_are_served() {
    each_server(&["--enable-debug-command", "yes"], |server| {
        let (mut lister, mut writer) = (server.client(), server.client());
        fill(&mut writer, 5 * MANY, "'SET', 'k' .. i, i");
        writer.call("DEBUG SET-ACTIVE-EXPIRE 0");
        writer.call("SET kexpired v PX 1");
        let now = |client: &mut Client| client.info("server_time_usec").parse::<u64>().unwrap();
        let set_at = now(&mut writer);
        wait_until("the key has expired", || now(&mut writer) > set_at + 3000);
        let mut renamed = 0;
        for disturbance in ["PING", "SWAPDB 0 1 ; SWAPDB 0 1"] {
            lister.send("KEYS k*");
            lister.socket().set_nonblocking(true).unwrap();
            // Each key has one of two names at any instant.
            while lister.socket().peek(&mut [std::mem::MaybeUninit::uninit()]).is_err() {
                renamed += 1;
                writer
                    .send(&format!("MULTI ; RENAME k{renamed} k-{renamed} ; {disturbance} ; EXEC"));
                while !matches!(writer.read(), Value::Aggregate(..)) {}
            }
            lister.socket().set_nonblocking(false).unwrap();
            let keys = lister.read().items();
            let number = |key: &Value| key.text().trim_start_matches(['k', '-']).parse().unwrap();
            let mut numbers: Vec<usize> = keys.iter().map(number).collect();
            numbers.sort_unstable();
            assert!(numbers.into_iter().eq(1..=5 * MANY), "{disturbance}");
        }
        wait_until("the reader has had them", || reader_messages(&mut writer) > 0);
    });
}

#[test]
fn a_client_that_stops_reading_is_idle() {
    let server = Server::builder().start();
    let mut other = server.client();
    fill_huge_hash(&mut other);
    let _stalled = begin_read(&server, "", "HGETALL h");
    // A subscriber is never idle, however slow the test.
    other.call("HELLO 3");
    other.call("SUBSCRIBE c");
    assert_eq!(other.call("CONFIG SET timeout 1"), "OK");
    other.wait_for_info("connected_clients", 1);
}

#[test]
fn an_output_limit_still_refuses_a_large_reply_whole() {
    let server = Server::builder().args(["--client-output-buffer-limit", "normal 8mb 0 0"]).start();
    let mut client = server.client();
    fill_huge_hash(&mut client);
    assert_eq!(client.call("HGETALL h"), Value::Closed);
    // This reply has no end, so it must be stopped while it is made.
    assert_eq!(server.client().call("HRANDFIELD h -99999999999"), Value::Closed);
    assert_eq!(server.client().info("client_output_buffer_limit_disconnections"), "2");
}
