"""The printer's figures at /metrics. They are read only when Prometheus asks."""

from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hotbed_motion.driver import Driver, State, Status
from hotbed_proto.status_objects import Heaters, PrintStats

PREFIX = "hotbed_printer_"
HEAT = {"temperature_celsius": "temperature", "target_celsius": "target", "power_ratio": "power"}
PRINT = {
    "progress_ratio": ("virtual_sdcard", "progress"),
    "remaining_seconds": ("print_estimate", "remaining"),
}


class PrinterCollector(Collector):
    def __init__(
        self,
        name: str,
        driver: Driver,
        node_figures: Callable[[], Mapping[str, float]],
        status: Mapping[str, Status] | None = None,
    ) -> None:
        self._status = {} if status is None else status
        self._name = name
        self._driver = driver
        self._node_figures = node_figures

    def describe(self) -> list[Metric]:
        """Nothing is declared, because a driver's figures come and go with its devices."""
        return []

    def collect(self) -> Iterator[Metric]:
        states = GaugeMetricFamily(
            f"{PREFIX}state", "1 for the printer's state", labels=["printer", "state"]
        )
        for state in get_args(State):
            states.add_metric([self._name, state], state == self._driver.state)
        yield states
        yield from self._of_heat()
        figures = {**self._of_print(), **self._node_figures(), **self._driver.metrics()}
        for figure, value in figures.items():
            kind = CounterMetricFamily if figure.endswith("_total") else GaugeMetricFamily
            family = kind(PREFIX + figure, figure.replace("_", " "), labels=["printer"])
            family.add_metric([self._name], value)
            yield family

    def _of_heat(self) -> Iterator[Metric]:
        sensors = Heaters(self._status).available_sensors
        for figure, field in HEAT.items():
            family = GaugeMetricFamily(PREFIX + figure, field, labels=["printer", "sensor"])
            for sensor in sensors if self._driver.state == "ready" else []:
                if (value := self._status.get(sensor, {}).get(field)) is not None:
                    family.add_metric([self._name, sensor], value)
            yield family

    def _of_print(self) -> dict[str, float]:
        if PrintStats(self._status).state not in ("printing", "paused"):
            return {}
        found = {
            figure: self._status.get(name, {}).get(field) for figure, (name, field) in PRINT.items()
        }
        return {figure: value for figure, value in found.items() if value is not None}
