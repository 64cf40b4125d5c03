"""Each scenario ends under hotbed as it does under Klipper."""

from functools import partial

import pytest

from twin import hosts, recordings
from twin.comparing import differences
from twin.playing import play
from twin.scenarios import load_all

SCENARIOS = load_all()


async def judge(scenario, klipper):
    if found := differences(scenario, klipper, await play(scenario, hosts.hotbed)):
        pytest.fail("\n".join(found), pytrace=False)


@pytest.mark.parametrize("name", SCENARIOS)
async def test_hotbed_does_what_klipper_was_seen_to_do(name):
    await judge(SCENARIOS[name], recordings.load(name, SCENARIOS[name]))


@pytest.mark.peer
@pytest.mark.parametrize("name", SCENARIOS)
async def test_hotbed_does_what_klipper_does_now(name, pytestconfig):
    if not pytestconfig.getoption("--peers"):
        pytest.skip("only --peers records anew")
    seen = await play(SCENARIOS[name], partial(hosts.klipper, name=SCENARIOS[name].peer))
    recordings.save(name, SCENARIOS[name], seen, SCENARIOS)
    await judge(SCENARIOS[name], recordings.load(name, SCENARIOS[name]))
