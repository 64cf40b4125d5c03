"""The scheduler, the forecast and the list of tasks, on the virtual farm of the benchmark."""

import importlib
import time
from unittest.mock import Mock

import pytest

from harness.programs import CHECKOUT
from hotbed_farm.queue._power import BLIND_S, UNHEARD_S, Power
from hotbed_proto._shifts import AskTodo, Circuit, Draw

HOUR = 3600


@pytest.fixture
def week(monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT / "benchmarks")
    return importlib.import_module("week.farm")


def test_each_order_ends_when_the_forecast_said(week):
    orders = week.workload.orders(0, 900, backlog=1.0)
    result = week.Farm(0, orders, week.Policy(True, changes="never"), fails=False).run()
    assert result.forecast == pytest.approx(result.ends, abs=1)
    assert result.peak_watts <= week.workload.CIRCUIT_WATTS


def test_a_job_that_no_printer_has_the_filament_for_is_on_the_list(week):
    class Farm(week.Farm):
        async def _forecast(self):
            api = week.ShiftsApi(self, self._scheduler, None)
            lists.append(await api.todo(AskTodo(), None))
            lists.append(await api.todo(AskTodo([lists[0].tasks[0].printer]), None))

    part = week.Part("vase", ("TPU", "pink"), ("large",), 2, 1, 12 * HOUR, 200)
    order = week.workload.Order("shop", week.START, week.START + 72 * HOUR, (part,))
    lists = []
    farm = Farm(0, [order], week.Policy(True, True, "never"), fails=False)
    assert farm.run().late == 0

    whole, own = lists
    assert (whole.present, whole.leaves, whole.returns) == (
        True,
        week.START + 8 * HOUR,
        week.START + 24 * HOUR,
    )
    assert [farm.nodes[task.printer].model.name for task in whole.tasks] == ["large", "large"]
    told = "Load a spool of pink TPU, with at least 200 g."
    assert whole.tasks[0].message == f"{told} No printer has it for vase.gcode (12 h 0 min)."
    assert [(late.order, late.finish) for late in whole.late] == [("shop", None)]
    assert ([(task.message, task.job) for task in own.tasks], own.late) == ([(told, None)], [])


def status(state, temperature, target, extruded_s=0.0):
    return {
        "print_stats": {"state": state, "print_duration": extruded_s},
        "heaters": {"available_heaters": ["heater_bed"]},
        "heater_bed": {"temperature": temperature, "target": target},
    }


@pytest.mark.parametrize(
    ("heard", "is_offline", "is_unended", "later_s", "activity"),
    [
        (status("standby", 20, 0), False, False, 0, "idle"),
        (status("standby", 20, 60), False, False, 0, "heating"),  # by hand
        (status("standby", 60, 60), False, False, 0, "printing"),
        (status("standby", 20, 0), False, True, 0, "heating"),  # the status lags behind a start
        (status("printing", 20, 0), False, False, 0, "heating"),  # it homes first
        (status("printing", 59, 60, 9), False, True, 0, "printing"),
        (status("printing", 59, 60, 9), True, True, 0, "printing"),
        (status("printing", 30, 60), True, True, BLIND_S - 1, "heating"),
        (status("printing", 30, 60), True, True, BLIND_S + 1, "printing"),
        (status("standby", 20, 0), True, False, 0, "idle"),
        (None, True, False, 0, "heating"),  # the farm has just started
        (None, True, False, UNHEARD_S + 1, "idle"),
        (None, True, True, UNHEARD_S + 1, "heating"),
    ],
)
def test_a_printer_in_doubt_counts_with_its_higher_draw(
    monkeypatch, heard, is_offline, is_unended, later_s, activity
):
    monkeypatch.setattr(time, "monotonic", clock := Mock(return_value=0.0))
    fleet = Mock(circuits={"wall": Circuit(1000, {"a": Draw(800, 200)})})
    power = Power(fleet, set)
    for fleet.status.return_value in (heard or {}, *[{}] * is_offline):
        power.hear("a")
    clock.return_value = later_s
    assert power.state("wall", {"a"} if is_unended else set()).activity == {"a": activity}
