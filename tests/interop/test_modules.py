"""The types that Redis has as modules, against a server that has those modules.

DIFFERENTIAL_COMMANDS sets how many commands there are, roughly, and DIFFERENTIAL_SEED which ones.
"""

from contextlib import closing

import pytest

from command_docs import describe
from differential.duel import Duel
from differential.modules import all_modules
from test_differential import COMMANDS, SEED, play_until, words_of

MODULES = all_modules()


@pytest.mark.parametrize("name", MODULES)
def test_module_agrees(name, troupe, start, capsys):
    module = MODULES[name]
    rules = module.reads, module.is_allowed, module.has_same_events
    with closing(Duel(troupe, start(module.oracle), *rules)) as duel:
        sent = play_until(COMMANDS * 0.3, duel, module.episodes(SEED))
    with capsys.disabled():
        print(f"\n{name}: no difference in {sent:,} commands of seed {SEED}")


@pytest.mark.parametrize("name", MODULES)
def test_every_command_and_option_of_a_module_is_generated(name, troupe):
    module = MODULES[name]
    sent = words_of([template for family in module.compile() for template in family.templates])
    unsent = set()
    commands = {name: it for name, it in describe(troupe).items() if it.group in module.groups}
    assert {it.group for it in commands.values()} == module.groups
    for command, it in commands.items():
        if command not in sent:
            unsent.add(command)
        else:
            unsent |= {f"{command} {word.decode()}" for word in it.keywords - sent[command]}
    assert unsent == module.not_sent
