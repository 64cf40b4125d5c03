"""A node that is asked to restart does so only when that costs nothing."""

import pytest

from harness.waiting import until
from hotbed_motion.node import _leaving
from hotbed_proto.contract import Empty
from hotbed_proto.kit._release import restart_request
from hotbed_proto.monitoring import health_of

UNSAVED_MESH = {"bed_mesh default": {"points": "0"}}


@pytest.fixture(autouse=True)
def hurry(monkeypatch):
    monkeypatch.setattr(_leaving, "LOOK_EVERY_S", 0.02)
    monkeypatch.setattr(_leaving, "QUIET_S", 0.02)


@pytest.fixture
def ask(tmp_path):
    request = restart_request(tmp_path, "motion-one")
    request.parent.mkdir(exist_ok=True)
    return request


@pytest.mark.parametrize(
    ("name", "busy", "idle", "reason"),
    [
        ("extruder", {"target": 60}, {"target": 0}, "a heater is on"),
        ("idle_timeout", {"state": "Printing"}, {"state": "Ready"}, "it is moving"),
        ("webhooks", {"state": "shutdown"}, {"state": "error"}, "it has shut down"),
        ("manual_probe", {"is_active": True}, {"is_active": False}, "a calibration is under way"),
        (
            "configfile",
            {"save_config_pending_items": {"extruder": {"pid_kp": "22"}, **UNSAVED_MESH}},
            {"save_config_pending_items": UNSAVED_MESH},
            "SAVE_CONFIG",
        ),
    ],
)
async def test_it_says_what_it_waits_for_and_leaves_after_that(
    start_node, bus, ask, name, busy, idle, reason
):
    driver = await start_node(node={"in_use_minutes": 0})
    driver.set(name, **busy)
    ask.touch()

    async def gives_the_reason():
        return reason in (await bus.call(health_of("motion-one"), Empty())).note

    await until(gives_the_reason)
    assert not driver.service.task.done()
    driver.set(name, **idle)
    await until(driver.service.task.done)
    assert ask.read_text() == driver.state
