//! The subcommands of SENTINEL that change nothing.

use super::sentinel;
use crate::commands::prelude::*;
use crate::sentinel::Fields;

fn write_pairs(reply: &mut Reply, Fields(fields): &Fields) -> Outcome {
    fields.iter().try_for_each(|(name, value)| reply.field(name)?.bulk(value))
}

fn write_map(reply: &mut Reply, fields: &Fields) -> Outcome {
    reply.map(fields.0.len())?;
    write_pairs(reply, fields)
}

fn write_maps(reply: &mut Reply, maps: &[Fields]) -> Outcome {
    reply.array(maps.len())?;
    maps.iter().try_for_each(|fields| write_map(reply, fields))
}

fn master(call: &mut Call) -> Outcome {
    write_map(&mut call.reply, &sentinel(call.state)?.master(call.args.bytes()?)?)
}

fn masters(call: &mut Call) -> Outcome {
    let sentinel = sentinel(call.state)?;
    call.reply.array(sentinel.names().len())?;
    sentinel
        .names()
        .try_for_each(|name| write_map(&mut call.reply, &sentinel.master(name.as_bytes())?))
}

fn replicas(call: &mut Call) -> Outcome {
    write_maps(&mut call.reply, &sentinel(call.state)?.replicas(call.args.bytes()?)?)
}

fn sentinels(call: &mut Call) -> Outcome {
    write_maps(&mut call.reply, &sentinel(call.state)?.peers(call.args.bytes()?)?)
}

fn address(call: &mut Call) -> Outcome {
    match sentinel(call.state)?.master_address(call.args.bytes()?) {
        Some(address) => call.reply.bulks([&address.host, &address.port.to_string()].into_iter()),
        None => call.reply.null_array(),
    }
}

fn ckquorum(call: &mut Call) -> Outcome {
    let usable = sentinel(call.state)?.check_quorum(call.args.bytes()?)?;
    call.reply.status(&format!(
        "OK {usable} usable Sentinels. Quorum and failover authorization can be reached"
    ))
}

fn info_cache(call: &mut Call) -> Outcome {
    let (sentinel, reply) = (sentinel(call.state)?, &mut call.reply);
    let names = sentinel.names().filter(|name| call.args.clone().any(|arg| arg == name.as_bytes()));
    reply.array(2 * names.clone().count())?;
    for name in names {
        let infos = sentinel.cached_info(name.as_bytes())?;
        reply.field(name)?.array(infos.len())?;
        for (age, text) in infos {
            reply.array(2)?;
            reply.int(age)?;
            reply.bulk_or_null(text)?;
        }
    }
    Ok(())
}

fn pending_scripts(call: &mut Call) -> Outcome {
    let (mut scripts, reply) = (sentinel(call.state)?.pending_scripts(), &mut call.reply);
    reply.array(scripts.len())?;
    scripts.try_for_each(|script| {
        reply.map(1 + script.fields.0.len())?;
        reply.field("argv")?.bulks(script.argv.iter().map(Vec::as_slice))?;
        write_pairs(reply, &script.fields)
    })
}

#[rustfmt::skip]
pub fn commands() -> Vec<Command> {
    const NAME: &str = "master-name";
    vec![
        Command::new("sentinel|ckquorum", 3, ckquorum, ADMIN)
            .doc("2.8.4", "O(N) in the Sentinels", NAME, "Says whether enough Sentinels are up to fail a master over."),
        Command::new("sentinel|get-master-addr-by-name", 3, address, ADMIN)
            .doc("2.8.4", "O(1)", NAME, "Gives the host and port of the present master."),
        Command::new("sentinel|get-primary-addr-by-name", 3, address, ADMIN)
            .doc("8.0.0", "O(1)", NAME, "Is Valkey's name for GET-MASTER-ADDR-BY-NAME."),
        Command::new("sentinel|info-cache", -3, info_cache, ADMIN)
            .doc("3.2.0", "O(N) in the servers", "master-name...", "Gives the last INFO of masters and their replicas, with its age."),
        Command::new("sentinel|master", 3, master, ADMIN)
            .doc("2.8.4", "O(1)", NAME, "Shows a master's state and options."),
        Command::new("sentinel|masters", 2, masters, ADMIN)
            .doc("2.8.4", "O(N) in the masters", "", "Shows every master's state and options."),
        Command::new("sentinel|myid", 2, |call| call.reply.bulk(sentinel(call.state)?.id()), ADMIN)
            .doc("6.2.0", "O(1)", "", "Gives this Sentinel's id."),
        Command::new("sentinel|pending-scripts", 2, pending_scripts, ADMIN)
            .doc("2.8.4", "O(N) in the scripts", "", "Lists the scripts that are running or waiting."),
        Command::new("sentinel|primaries", 2, masters, ADMIN)
            .doc("8.0.0", "O(N) in the masters", "", "Is Valkey's name for MASTERS."),
        Command::new("sentinel|primary", 3, master, ADMIN)
            .doc("8.0.0", "O(1)", NAME, "Is Valkey's name for MASTER."),
        Command::new("sentinel|replicas", 3, replicas, ADMIN)
            .doc("5.0.0", "O(N) in the replicas", NAME, "Shows a master's replicas."),
        Command::new("sentinel|sentinels", 3, sentinels, ADMIN)
            .doc("2.8.4", "O(N) in the Sentinels", NAME, "Shows the other Sentinels that watch a master."),
        Command::new("sentinel|slaves", 3, replicas, ADMIN)
            .doc("2.8.0", "O(N) in the replicas", NAME, "Shows a master's replicas.").deprecated("5.0.0", "`SENTINEL REPLICAS`"),
    ]
}
