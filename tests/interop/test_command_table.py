"""Clients and proxies route by COMMAND, so Troupe must describe each command as Redis does."""

import pytest

from command_docs import describe


def facts(description):
    _, arity, flags, first, last, step, categories, tips, key_specs, _ = description.info.items
    return {
        "group": description.group,
        "arity": str(arity),
        "flags": str(flags),
        "key range": f"{first} {last} {step}",
        "ACL categories": str(categories),
        "tips": str(tips),
        "key specs": [
            {name: str(value) for name, value in spec.fields().items() if name != b"notes"}
            for spec in key_specs.items
        ],
    }


def test_commands_are_described_as_in_redis(troupe, start):
    ours = describe(troupe)
    theirs = describe(start("redis-8.10"))
    # These take Valkey's further arguments.
    del theirs["script|debug"], theirs["cluster|replicate"]
    differences = [
        f"{name}: {fact} {facts(ours[name])[fact]}, but in Redis {expected}"
        for name in sorted(theirs.keys() & ours.keys())
        for fact, expected in facts(theirs[name]).items()
        if facts(ours[name])[fact] != expected
    ]
    assert not differences, "\n".join(differences)


@pytest.mark.parametrize("peer", ["redis-8.0", "redis-8.10", "valkey-9.1"])
def test_troupe_has_every_command_and_option(peer, troupe, start):
    ours, missing = describe(troupe), {}
    for name, it in describe(start(peer)).items():
        if it.group == "module" or name == "module|loadex":
            continue
        if name not in ours:
            missing[name] = "the command"
        elif keywords := it.keywords - ours[name].keywords - {b""}:
            missing[name] = keywords
    assert missing == {}
