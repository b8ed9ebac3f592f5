//! Commands on whole databases: counting, flushing and swapping them.

use crate::clients::Wait;
use crate::commands::framework::compatibility::refusal;
use crate::commands::prelude::*;
use crate::formats::rdb::index_refusal;
use crate::keyspace::Free;

fn dbsize(call: &mut Call) -> Outcome {
    call.reply.int(call.db.visible_len())
}

/// A large synchronous flush is freed in the background too, and only its own client waits.
fn flush(call: &mut Call, only: Option<usize>) -> Outcome {
    let lazy = if call.args.is_done() {
        call.state.settings.lazy_user_flush
    } else {
        call.args.one_of(&[("ASYNC", true), ("SYNC", false)])?
    };
    call.args.finish()?;
    let pending = call.db.garbage.objects();
    call.db.flush(only, Free::lazily_if(lazy));
    if !call.db.is_replaying {
        call.state.cancel_index_sync();
    }
    // Propagating counts as one write for the `save` rules. Only the flushed keys should count.
    call.db.journal.adjust_writes(-1);
    let request = call.args.request();
    call.db.propagate(|record| _ = record.arg(call.command.name).args(request.args().skip(1)));
    // As in Redis, the dump is not left to bring everything back at the next start.
    if only.is_none() && !call.state.settings.save_rules.is_empty() && !call.db.is_replaying {
        call.state.persistence.schedule_dump();
    }
    if !lazy && call.can_wait() && call.db.garbage.objects() > pending {
        call.wait = Some(Wait::Freed);
        return Ok(());
    }
    call.reply.ok()
}

fn swapdb(call: &mut Call) -> Outcome {
    call.refuse_in_cluster("SWAPDB is not allowed in cluster mode")?;
    let any_int = i64::from(i32::MIN)..=i32::MAX.into();
    let first = call.args.int_or(any_int.clone(), "invalid first DB index")?;
    let second = call.args.int_or(any_int, "invalid second DB index")?;
    let (first, second) = (call.check_db_index(first)?, call.check_db_index(second)?);
    let target = call.state.settings.compatibility_target;
    for (from, to) in [(first, second), (second, first)] {
        let mut indexes = call.db.dbs()[from].catalog.iter().filter(|_| call.db.is_new_write());
        if let Some(what) = indexes.find_map(|it| index_refusal(it.definition(), to, target)) {
            return Err(refusal(target, what));
        }
    }
    call.db.swap(first, second);
    call.reply.ok()
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const EVERY_SHARD: &[&str] = &[tips::TO_ALL_SHARDS, tips::ALL_SUCCEED];
    let risky = ACL_KEYSPACE | ACL_DANGEROUS;
    vec![
        Command::new("dbsize", 1, dbsize, READONLY | FAST).acl(ACL_KEYSPACE).tips(&[tips::TO_ALL_SHARDS, tips::SUM])
            .doc("1.0.0", "O(1)", "", "Counts the database's keys."),
        Command::new("flushall", -1, |call| flush(call, None), WRITE).acl(risky).tips(EVERY_SHARD)
            .doc("1.0.0", "O(N) in the keys, in the background", "[ASYNC | SYNC]", "Empties every database."),
        Command::new("flushdb", -1, |call| flush(call, Some(call.client.db)), WRITE).acl(risky).tips(EVERY_SHARD)
            .doc("1.0.0", "O(N) in the keys, in the background", "[ASYNC | SYNC]", "Empties the database."),
        Command::new("swapdb", 3, swapdb, WRITE | FAST).acl(risky)
            .doc("4.0.0", "O(N) in the keys watched or waited on", "index1:int index2:int", "Exchanges the contents of two databases."),
    ]
}
