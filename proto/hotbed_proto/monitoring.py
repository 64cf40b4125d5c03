"""Every process's metrics, over the bus: a printer's board opens no port for them."""

from typing import Annotated

from msgspec import Meta, Struct

from hotbed_proto.contract import Empty, Endpoint, PrinterEndpoint, Topic, check_name

PRESENCE_EVERY_S = 5.0
METRICS_DOC = "The process's metrics, in Prometheus's text format."


class Presence(Struct):
    copy: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,47}$")]  # its host and pid
    services: list[str]  # all that run in the process


NODE_METRICS = PrinterEndpoint(
    "monitor/metrics", Empty, bytes, METRICS_DOC, repeatable=True, timeout_s=5.0
)


def presence_of(service: str) -> Topic[Presence]:
    doc = f"A copy of the service runs. Every {PRESENCE_EVERY_S:.0f} s."
    return Topic(f"{service}.presence", Presence, doc)


def metrics_of(service: str, copy: str) -> Endpoint[Empty, bytes]:
    subject = f"{service}.metrics.{check_name(copy, 'copy')}"
    return Endpoint(subject, Empty, bytes, METRICS_DOC, repeatable=True, timeout_s=5.0)


class Health(Struct):
    ready: bool
    contract: int
    problem: str = ""  # why it runs and is not ready, such as a read-only disk
    version: str = ""
    note: str = ""  # why a node that has been asked to restart has not done so yet


def health_of(identity: str) -> Endpoint[Empty, Health]:
    return Endpoint(
        f"{identity}.health",
        Empty,
        Health,
        "Whether a service or a node is ready, and its version of the contract.",
        repeatable=True,
        timeout_s=2.0,
    )
