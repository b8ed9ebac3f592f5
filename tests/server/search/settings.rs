//! The `search-*` settings, by their new names and their old ones.

use crate::support::{Folder, Server, assert_mentions, check};

#[test]
fn ft_config_and_config_share_their_settings() {
    check(
        r#"
        FT.CONFIG SET timeout 100               => OK
        CONFIG GET search-timeout               => ["search-timeout", "100"]
        CONFIG SET search-max-search-results -1 => OK
        FT.CONFIG GET MAXSEARCHRESULTS          => [[MAXSEARCHRESULTS, "unlimited"]]
        FT.CONFIG GET *                         => [[EXTLOAD, nil], …[MAXEXPANSIONS, "200"]…]
        FT.CONFIG HELP TIMEOUT                  => [[TIMEOUT, Description, …, Value, "100"]]
        FT.CONFIG GET nothing                   => []
        FT.CONFIG SET nothing 1                 => -Invalid option
        FT.CONFIG SET MAXMEMORY 1               => -Invalid option
        FT.CONFIG SET DEFAULT_DIALECT 5         => -ERR …between 1 and 4…
        "#,
    );
}

#[test]
fn the_arguments_of_a_loadmodule_line_apply() {
    let folder = Folder::new();
    let line = "loadmodule /opt/redisearch.so MAXSEARCHRESULTS 10000 NOGC MINPREFIX 1 WORKERS 4\n";
    let server = Server::builder().file(&folder.write("redis.conf", line)).start();
    server.play(
        r#"
        CONFIG GET search-max-search-results => ["search-max-search-results", "10000"]
        CONFIG GET search-min-prefix         => ["search-min-prefix", "1"]
        MODULE LIST                          => […["name", "search", "ver", 81000…]
        "#,
    );
    assert_mentions(&server.log(), &["No effect", "search-no-gc", "search-workers"]);
}

#[test]
fn queries_run_over_maxmemory_unless_told_to_fail() {
    check(
        "
        FT.CREATE i SCHEMA t TEXT ; CONFIG SET maxmemory 1 => OK ; OK
        FT.CREATE j SCHEMA t TEXT ; FT.SEARCH i *          => -OOM … ; [0]
        CONFIG SET search-on-oom fail ; FT.SEARCH i *      => OK ; -OOM …
        FT.DROPINDEX i DD                                  => OK
        ",
    );
}
