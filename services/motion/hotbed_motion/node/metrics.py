"""The printer's figures at /metrics. They are read only when Prometheus asks."""

from collections.abc import Callable, Iterator, Mapping
from typing import get_args

from prometheus_client.metrics_core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from hotbed_motion.driver import Driver, State

PREFIX = "hotbed_printer_"


class PrinterCollector(Collector):
    def __init__(
        self, name: str, driver: Driver, node_figures: Callable[[], Mapping[str, float]]
    ) -> None:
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
        for figure, value in {**self._node_figures(), **self._driver.metrics()}.items():
            kind = CounterMetricFamily if figure.endswith("_total") else GaugeMetricFamily
            family = kind(PREFIX + figure, figure.replace("_", " "), labels=["printer"])
            family.add_metric([self._name], value)
            yield family
