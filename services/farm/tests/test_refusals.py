"""How long a printer's refusal of a file stands."""

from functools import partial
from unittest.mock import Mock

import pytest

from hotbed_farm.queue._previews import Previews
from hotbed_farm.queue._rehearsals import Verdicts
from hotbed_proto.errors import CommandFailed, DiskFailed, NoSpace


@pytest.mark.parametrize(
    ("error", "delays_s"),
    [
        (CommandFailed, [300, 600, 1200, 2400, 3600]),
        (NoSpace, [2, 4, 8, 16, 32, 64, 128, 256, 300]),
        (DiskFailed, [2, 4]),
        (partial(CommandFailed, may_pass=True), [2, 4]),
    ],
)
def test_a_passing_cause_holds_a_job_back_for_seconds_unless_it_lasts(error, delays_s):
    previews, verdicts, offer = Previews(*[Mock()] * 7), Verdicts("a", {}), Mock(subject="part")
    for delay_s in delays_s:
        previews.heed(Mock(), verdicts, offer, error("no"))
        assert verdicts.refused["part"].lasts_s == delay_s
        assert verdicts.is_firm("part") == (delay_s >= 300)  # only then is a person called
