//! What paths select and compute, and their limits.

use super::call;
use crate::support::Server;

/// Each line is a path, `=>`, and what JSON.GET gives for it, or how its error begins.
#[track_caller]
fn check(document: &str, cases: &str) {
    let server = Server::builder().start();
    let client = &mut server.client();
    assert_eq!(call(client, &["JSON.SET", "k", "$", document]), "OK");
    for (path, expected) in cases.trim().lines().map(|line| line.split_once("=>").unwrap()) {
        let (reply, expected) = (call(client, &["JSON.GET", "k", path.trim()]), expected.trim());
        if expected.starts_with('-') {
            assert!(reply.to_string().starts_with(expected), "{path}: {reply}");
        } else {
            assert_eq!(reply.text(), expected, "{path}");
        }
    }
}

#[test]
fn the_standard_answers_where_redis_refuses() {
    check(
        r#"{"a":[0,1,2,3],"é":1,"x\ny":2,"😀":3,"a~b":4,"size":5}"#,
        r#"
        $.a[::-1]             => [3,2,1,0]
        $.a[2:0:-1]           => [2,1]
        $.a[::0]              => []
        $.a[0:1,3,?@==2,*]    => [0,3,2,0,1,2,3]
        $.é                   => [1]
        $["x\ny",0]           => [2]
        $['\ud83d\ude00']     => [3]
        $.a[?@>=2e0]          => [2,3]
        $["a~b"]              => [4]
        $.size                => [5]
        $.a~b                 => -Error occurred on position 4, "$.a~ ---->>>> b"
        $.a[01]               => -Error occurred on position 4
        $['\ud83d']           => -Error occurred
        $.a[99999999999999999999] => -Error occurred
        a[                    => -Error occurred on position 4, "$.a[ <<<<----"
    "#,
    );
}

#[test]
fn filters_have_every_operator() {
    check(
        r#"{"v":[1,2.0,"ab","é",[],[1,2],{"x":1},{"x":1,"y":"a"}],"set":[1,2],"re":"^a"}"#,
        r#"
        $.v[?!@.x && !(@ > 0)]          => ["ab","é",[],[1,2]]
        $.v[?!!@.y]                     => [{"x":1,"y":"a"}]
        $.v[?@ == [1,2.0] || {'x':1} == @] => [[1,2],{"x":1}]
        $.v[?@ < [3]]                   => []
        $.v[?@.* == "a"]                => [{"x":1,"y":"a"}]
        $.v[?@ * 2 + 1 == 5]            => [2.0]
        $.v[?(@ + 1) % 2 == 0]          => [1]
        $.v[?-@ < -1]                   => [2.0]
        $.v[?@ / 0 != 1]                => []
        $.v[?@.x+1 == 2]                => []
        $.v[?@ in $.set]                => [1,2.0]
        $.v[?@ in $.set.*]              => [1,2.0]
        $.set[?@ nin [2,'x']]           => [1]
        $.set[?@ nin 1]                 => [1,2]
        $.v[?@ subsetof [1,2,3]]        => [[],[1,2]]
        $.v[?@ anyof [2]]               => [[1,2]]
        $.v[?noneof(@, [2])]            => [[]]
        $.v[?@ size 1.9]                => ["é",{"x":1}]
        $.v[?@ empty true]              => [[]]
        $.v[?@ =~ $.re]                 => ["ab"]
        $.v[?@ =~ "(?i)É"]              => ["é"]
        $.v[?match(@, ".")]             => ["é"]
        $.v[?search(@, "(")]            => []
        $.v[?count(@.*) == 2]           => [[1,2],{"x":1,"y":"a"}]
        $.v[?value(@.*) == 1]           => [{"x":1}]
        $.v[?"y" in @.keys()]           => [{"x":1,"y":"a"}]
        $.v[?concat(@.y, "b") == "ab"]  => [{"x":1,"y":"a"}]
        $.v[?length(@, 1) == 2]         => []
        $..[?@ == 2]                    => [2.0,2,2]
    "#,
    );
}

#[test]
fn a_path_may_compute_its_value() {
    check(
        r#"{"n":-2.5,"i":7,"a":[2,4,4,4,5,5,7,9],"o":{"x":1,"y":2},"length":0}"#,
        r#"
        $.i - 2 * 3             => [1]
        ($.i + 1) / 2           => [4.0]
        -$.i                    => [-7]
        2 * $.i                 => [14]
        ($.o.x)                 => [1]
        $.i % 0                 => []
        $.i + $.o               => []
        length($.a)             => [8]
        $.a.length()            => [8]
        $.length                => [0]
        $.n.abs().floor()       => [2.0]
        ceiling($.n)            => [-2.0]
        $.a.first()             => [2]
        $.a.last()              => [9]
        $.a.index(-2.7)         => [7]
        $.a.index(8)            => []
        $.a.min()               => [2.0]
        $.a.max()               => [9.0]
        $.a.avg()               => [5.0]
        $.a.stddev()            => [2.0]
        $.o.*.sum()             => [3.0]
        $.*.sum()               => []
        $.o~                    => ["x","y"]
        $.a~                    => []
        $.keys().count()        => [5]
        $.a[:2].append($.o.*)   => [2,4,[1,2]]
        $.a.append($.missing)   => []
        $.o~.x                  => -Error occurred
        $.o.keys()~             => -Error occurred
        $.o.unknown()           => -Error occurred
    "#,
    );
}

#[test]
fn a_path_has_limits() {
    let server = Server::builder().start();
    let client = &mut server.client();
    let deep = "[\"a\",".repeat(100) + "0" + &"]".repeat(100);
    assert_eq!(call(client, &["JSON.SET", "k", "$", &deep]), "OK");
    let nested = |open: &str, close: &str, depth| open.repeat(depth) + &close.repeat(depth);
    for (path, refusal) in [
        (format!("${}", ".a".repeat(40_000)), "longer than 65536 bytes"),
        (format!("${}", nested("[?@", "]", 33)), "nested more than 32"),
        (format!("$[?{}]", nested("(", ")", 9999)), "nested more than 32"),
        (format!("$[?{}@]", "!".repeat(9999)), "nested more than 32"),
        (format!("$[?{}@]", "-".repeat(9999)), "nested more than 32"),
        (format!("$[?@=={}]", nested("[", "]", 9999)), "nested more than 32"),
        (format!("${}", ".abs()".repeat(9999)), "nested more than 32"),
        (format!("$[?@ =~ '{}']", "a".repeat(9000)), "regular expression in the path is too large"),
        ("$[?@ =~ '(a{999}){999}']".into(), "regular expression in the path is too large"),
        (format!("${}", "[1,1,1,1,1,1,1,1]".repeat(30)), "too many"),
    ] {
        for command in ["JSON.GET", "JSON.DEL"] {
            let reply = call(client, &[command, "k", &path]).to_string();
            assert!(
                reply.starts_with("-ERR") && reply.contains(refusal),
                "{path:.40}: {reply:.99}"
            );
        }
    }
    // The deepest that is allowed fits the reader's stack.
    let deepest = format!("$..*{}", "[?@ != 0 && @".repeat(32) + " == $[1]" + &"]".repeat(32));
    assert_eq!(call(client, &["JSON.GET", "k", &deepest]).text(), "[]");

    call(client, &["JSON.SET", "k", "$", &format!("[\"{}\"]", "a".repeat(100_000))]);
    let costly = format!("$[?{}@]", "@ =~ '^b' || ".repeat(1000));
    let refusal = call(client, &["JSON.GET", "k", &costly]);
    assert_eq!(refusal, "-ERR the path takes too many steps for this document");

    // What the reader may spend, a command on the executor may not.
    let costly = format!("$[?{}@ == 0]", "@ =~ '^b' || ".repeat(100));
    assert_eq!(call(client, &["JSON.GET", "k", &costly]).text(), "[]");
    assert_eq!(call(client, &["JSON.DEL", "k", &costly]), refusal);
}
