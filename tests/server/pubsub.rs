use crate::support::{Value, check, check_with, each_server};

#[test]
fn channels_patterns_and_shards() {
    check(
        r#"
        @a SUBSCRIBE news sport      => ["subscribe", "news", 1] ; ["subscribe", "sport", 2]
        @a PSUBSCRIBE n*             => ["psubscribe", "n*", 3]
        @a SSUBSCRIBE news           => ["ssubscribe", "news", 1]
        @b HELLO 3 ; SUBSCRIBE news  => {…} ; >["subscribe", "news", 1]
        PUBLISH news hi              => 3
        @a                           => ["message", "news", "hi"] ; ["pmessage", "n*", "news", "hi"]
        @b                           => >["message", "news", "hi"]
        SPUBLISH news sharded        => 1
        @a                           => ["smessage", "news", "sharded"]
        @b PUBLISH news own ; GET k  => 3 ; >["message", "news", "own"] ; nil
        PUBSUB CHANNELS              => sorted ["news", "sport"]
        PUBSUB CHANNELS s*           => ["sport"]
        PUBSUB NUMSUB news none      => ["news", 2, "none", 0]
        PUBSUB NUMPAT ; PUBSUB SHARDCHANNELS ; PUBSUB SHARDNUMSUB news => 1 ; ["news"] ; ["news", 1]
        @b UNSUBSCRIBE ; UNSUBSCRIBE => >["unsubscribe", "news", 0] ; >["unsubscribe", nil, 0]
        @a RESET                     => [… "own"] ; [… "own"] ; RESET
        PUBLISH news nobody          => 0
    "#,
    );
}

#[test]
fn a_subscriber_that_leaves_is_forgotten() {
    check(
        r#"
        @a CLIENT REPLY OFF ; SUBSCRIBE news => ["subscribe", "news", 1]
        @a QUIT                              => closed
        PUBSUB CHANNELS                      => []
    "#,
    );
}

#[test]
fn every_subscriber_gets_every_message_in_order() {
    each_server(&[], |server| {
        let mut subscribers: Vec<_> = (0..9).map(|_| server.client()).collect();
        subscribers
            .iter_mut()
            .for_each(|client| assert_eq!(client.call("SUBSCRIBE c"), r#"["subscribe", "c", 1]"#));
        let message = |number: usize| {
            number.to_string().repeat(if number.is_multiple_of(100) { 10_000 } else { 1 })
        };
        let mut publisher = server.client();
        (0..1000).for_each(|number| publisher.send_args(&["PUBLISH", "c", &message(number)]));
        for client in &mut subscribers {
            (0..1000).for_each(|number| {
                assert!(client.read().items()[2] == Value::Bulk(message(number).into()))
            });
        }
    });
}

#[test]
fn keyspace_notifications() {
    check_with(
        &["--notify-keyspace-events", "KEA"],
        r#"
        @s SUBSCRIBE __keyspace@0__:k __keyevent@1__:move_to => […] ; […]
        SET k v EX 100        => OK
        @s                    => ["message", "__keyspace@0__:k", "set"] ; [… "expire"]
        PERSIST k ; APPEND k x ; RENAME k j ; RENAME j k => 1 ; 2 ; OK ; OK
        @s                    => [… "persist"] ; [… "append"] ; [… "rename_from"] ; [… "rename_to"]
        MOVE k 1              => 1
        @s                    => [… "move_from"] ; ["message", "__keyevent@1__:move_to", "k"]
        CONFIG SET notify-keyspace-events Kxnm ; CONFIG GET notify-keyspace-events => OK ; […, "xnKm"]
        GET k ; SET k v PX 1  => nil ; OK
        @s                    => [… "keymiss"] ; [… "new"] ; [… "expired"]
    "#,
    );
}
