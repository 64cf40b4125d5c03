import os
import sys

import pytest

from harness.waiting import until
from hotbed import data_folder
from hotbed.supervision import supervisor
from hotbed.supervision.supervisor import Child, Stage, Supervisor


@pytest.fixture
def supervise(tmp_path):
    data_folder.make(tmp_path)
    started = []
    with supervisor.claim(tmp_path) as lock:

        def supervise(*children):
            started.append(Supervisor(tmp_path, children, os.environ, lock))
            started[-1].tend()
            return started[-1]

        yield supervise
        for each in started:
            each.stop()


def python(name, code, stage=Stage.SERVICE):
    return Child(name, [sys.executable, "-uc", f"import signal, sys, time\n{code}"], stage)


def output(tmp_path, name):
    return (tmp_path / "logs" / f"{name}.out").read_text()


async def test_a_child_that_keeps_dying_is_started_ever_more_slowly(supervise, monkeypatch):
    monkeypatch.setattr(supervisor, "LONGEST_DELAY_S", 0.04)
    monkeypatch.setattr(supervisor, "STEADY_S", 3600)
    child = python("crash", "sys.exit('no luck')")
    child.delay_s = 0.01
    running, deaths = supervise(child), []
    await until(lambda: deaths.extend(running.tend()) or len(deaths) == 4)
    assert [death.delay_s for death in deaths] == [0.01, 0.02, 0.04, 0.04]
    assert {(death.status, death.last_words) for death in deaths} == {(1, "no luck")}


async def test_a_program_that_cannot_be_started_is_reported_like_a_death(supervise):
    running = supervise(Child("ghost", ["/nonexistent/program"], Stage.BUS))
    [death] = await until(running.tend)
    assert "/nonexistent/program" in death.last_words


async def test_nodes_stop_first_and_the_bus_last(supervise, tmp_path):
    order = tmp_path / "order"
    code = (
        "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM]); print('ready')\n"
        f"signal.sigwait([signal.SIGTERM]); print('%s', file=open({str(order)!r}, 'a'))"
    )
    stages = [Stage.SERVICE, Stage.BUS, Stage.NODE]
    running = supervise(*(python(stage.name, code % stage.name, stage) for stage in stages))
    await until(lambda: all(output(tmp_path, stage.name) for stage in stages))
    running.stop()
    assert order.read_text().split() == ["NODE", "SERVICE", "BUS"]


async def test_a_child_that_will_not_stop_is_killed(supervise, tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "GRACE_S", 0.05)
    child = python("deaf", "signal.signal(15, signal.SIG_IGN); print('ready'); signal.pause()")
    running = supervise(child)
    await until(lambda: output(tmp_path, "deaf"))
    running.stop()
    assert child.process.returncode == -9


async def test_what_a_child_prints_cannot_fill_the_disk(supervise, tmp_path):
    running = supervise(python("loud", "print('x' * 2**20, 'y', end=''); signal.pause()"))
    await until(lambda: output(tmp_path, "loud").endswith("y"))
    running.tend()
    assert output(tmp_path, "loud") == ""
