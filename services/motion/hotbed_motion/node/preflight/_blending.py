"""What path blending would save: the same rehearsal, on a printer that has the section."""

from msgspec.structs import replace

from hotbed_motion.node.preflight.rehearsals import Running
from hotbed_motion.rehearsal.messages import Setup
from hotbed_proto.preflight import Preflight

TOLERANCE_MM = 0.05
SECTION = "path_blending"


def is_worth_asking(setup: Setup, preflight: Preflight) -> bool:
    is_planned = preflight.estimate is not None and preflight.estimate.basis == "plan"
    is_blending = bool(setup.status.get(SECTION, {}).get("tolerance"))
    return is_planned and not (is_blending or preflight.blocked)


def blended(setup: Setup) -> Setup:
    file = setup.status["configfile"]
    config = file["config"] | {SECTION: {"tolerance": str(TOLERANCE_MM)}}
    changes = {"configfile": file | {"config": config}, SECTION: {"tolerance": TOLERANCE_MM}}
    return replace(setup, status=setup.status | changes)


def saved_s(plain: Preflight, running: Running) -> float | None:
    rehearsal = running.result() if running.done() and not running.cancelled() else None
    if not (rehearsal and rehearsal.basis == "plan" and plain.estimate):
        return None
    return round(plain.estimate.motion - rehearsal.seconds[-1], 3)
