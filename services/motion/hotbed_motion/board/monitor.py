"""Checks on a board once a second: its clock, and that it is still as we left it."""

import math

from hotbed_kernel.mcu.timing import ClockEstimator, ClockMap, Sample, widen
from hotbed_motion.board.board import SESSION_CHANNEL, Response
from hotbed_motion.board.session import BoardSession

FIRST_SAMPLES = 8
FIRST_INTERVAL_S = 0.03
INTERVAL_GROWTH = 1.5
INTERVAL_S = 0.97  # not a whole second, so that it does not coincide with other periodic work
_USUAL_FREQUENCY_ERROR = (
    0.01  # a warm internal oscillator may be further off, and still be followed
)
MAX_FREQUENCY_ERROR = 0.035  # the nearest wrong crystal, 24 MHz for 25, is off by 4 %


class Monitor:
    def __init__(self, session: BoardSession) -> None:
        self.configured = False
        self._session = session
        self._board = board = session.board
        self._estimator: ClockEstimator | None = None
        self._samples = 0
        self._has_warned = False
        self._primary: BoardSession | None = None
        self._interval = FIRST_INTERVAL_S
        self._load: dict[str, float] = {}
        board.on_response("uptime", self._on_uptime)
        board.on_response("clock", self._on_clock)
        board.on_response("config", self._on_config)
        board.on_response("stats", self._on_stats)

    async def synchronise(self) -> None:
        """Learn the board's clock well enough to begin, and keep watching it."""
        while self._estimator is None:
            await self._session.clock.sleep(FIRST_INTERVAL_S)  # a lockstep clock may be joining
            await self._session.query("get_uptime", "uptime")
        while self._samples < FIRST_SAMPLES:
            await self._session.clock.sleep(FIRST_INTERVAL_S)
            await self._session.query("get_clock", "clock")
        self._publish()
        self._beat()

    def follow(self, primary: BoardSession) -> None:
        """Take machine time from `primary`, which may be this board's own session."""
        if primary is self._session:
            self._board.mapping = ClockMap(0.0, self._board.dictionary.frequency)
        else:
            self._primary = primary
            self._board.mapping = self._true_mapping(primary)

    def figures(self) -> dict[str, float]:
        session = self._session
        link = session.call(session.link.statistics)
        return {**self._load, **link, "freq": round(session.estimate.frequency)}

    def _beat(self) -> None:
        session = self._session
        if session.closed or (session.fault and session.fault.lost):
            return
        # Check the config first, so that a restart is not mistaken for a clock error.
        command = self._board.encode("get_config") + self._board.encode("get_clock")
        session.send(SESSION_CHANNEL, command, 0, 0, False)
        self._interval = min(INTERVAL_S, self._interval * INTERVAL_GROWTH)
        session.clock.call_later(self._interval, self._beat)

    def _on_config(self, config: Response) -> None:
        if self.configured and not config["is_config"]:
            self._session.report_restart()
        elif self.configured and config["is_shutdown"] and self._session.fault is None:
            self._session._fail_if_it_gives_no_reason()
            # The shutdown report was lost. The board repeats the reason for any command that it
            # refuses.
            refused = self._board.encode("allocate_oids", count=0)
            self._session.send(SESSION_CHANNEL, refused, 0, 0, False)

    def _on_uptime(self, uptime: Response) -> None:
        event = self._session.event
        if self._estimator is None and event.sent >= 0:
            first = Sample(event.sent, event.received, uptime["high"] << 32 | uptime["clock"])
            self._estimator = ClockEstimator(self._board.dictionary.frequency, first)
            self._adopt(self._estimator.map)

    def _on_clock(self, reading: Response) -> None:
        session, event = self._session, self._session.event
        if session.fault is None and self.configured:
            self._board.heard_at = event.received
            self._board.on_heard()
        if self._estimator is None or event.sent < 0 or (session.fault and session.fault.lost):
            return
        clock = widen(reading["clock"], session.estimate.clock_at(event.received))
        self._estimator.add(Sample(event.sent, event.received, clock))
        self._samples += 1
        error = self._estimator.proven_error()
        if abs(error) > MAX_FREQUENCY_ERROR:
            session.fail(f"{self._describe(error)} Was its firmware built for another crystal?")
            return
        if abs(error) > _USUAL_FREQUENCY_ERROR and not self._has_warned:
            self._has_warned = True
            self._board.warn(self._describe(error))
        self._adopt(self._estimator.map)

    def _describe(self, error: float) -> str:
        pace = "fast" if error > 0 else "slow"
        return f'The clock of board "{self._board.name}" runs at least {abs(error):.1%} too {pace}.'

    def _adopt(self, estimate: ClockMap) -> None:
        session, board = self._session, self._board
        session.estimate = estimate
        session.call(session.link.set_clock, estimate.offset, estimate.frequency)
        if self._primary is not None:
            pivot = max(board.now(), board.mapping_fixed_until)
            board.mapping = board.mapping.steered(self._true_mapping(self._primary), pivot)

    def _true_mapping(self, primary: BoardSession) -> ClockMap:
        """The map from machine time, through the host's time, to this board's clock."""
        ours, theirs = self._session.estimate, primary.estimate
        host_seconds = primary.dictionary.frequency / theirs.frequency  # in one of the machine's
        return ClockMap((ours.offset - theirs.offset) / host_seconds, ours.frequency * host_seconds)

    def _on_stats(self, stats: Response) -> None:
        dictionary = self._board.dictionary
        count = max(1, stats["count"])
        mean = stats["sum"] / count
        mean_square = stats["sumsq"] * dictionary.constants.get("STATS_SUMSQ_BASE", 256) / count
        self._load = {
            "mcu_awake": stats["sum"] / dictionary.frequency,
            "mcu_task_avg": mean / dictionary.frequency,
            "mcu_task_stddev": math.sqrt(max(0, mean_square - mean**2)) / dictionary.frequency,
        }
        self._publish()

    def _publish(self) -> None:
        dictionary = self._board.dictionary
        self._session.status = {
            "mcu_version": dictionary.version,
            "mcu_build_versions": dictionary.build_versions,
            "mcu_constants": dictionary.constants,
            "last_stats": dict.fromkeys(("mcu_awake", "mcu_task_avg", "mcu_task_stddev"), 0.0)
            | self.figures(),
        }
