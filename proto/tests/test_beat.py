"""Timers that keep one beat."""

import asyncio
from unittest.mock import AsyncMock, Mock, patch

import pytest
from hypothesis import given, strategies as st

from hotbed_proto.kit._beat import next_beat


def rings_at(now, period_s):
    loop, sleep = Mock(time=lambda: now), AsyncMock()
    with (
        patch.object(asyncio, "get_running_loop", lambda: loop),
        patch.object(asyncio, "sleep", sleep),
        pytest.raises(StopIteration),
    ):
        next_beat(period_s).send(None)
    return now + sleep.await_args.args[0]


@given(st.floats(0, 1e7), st.sampled_from([0.25, 1, 2, 5]), st.floats(-0.002, 0.1))
def test_a_timer_rings_once_on_each_beat_though_it_wakes_early_or_late(now, period_s, late_s):
    first = rings_at(now, period_s)
    assert first == pytest.approx(round(first / period_s) * period_s, abs=1e-6)
    assert now < first <= now + 1.06 * period_s
    assert rings_at(first + late_s, period_s) == pytest.approx(first + period_s, abs=1e-6)
