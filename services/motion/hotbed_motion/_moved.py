"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {
    "hotbed_motion.node.outbox": "hotbed_motion.node._released",
    "hotbed_motion.node.prints": "hotbed_motion.node._released",
}

NAMES: dict[str, str] = {
    "hotbed_motion.bed.leveller:ADJUSTING_SPEED": "hotbed_motion._released:ADJUSTING_SPEED",
    "hotbed_motion.board.errors:suggestion": "hotbed_kernel.config.problems:suggestion",
    "hotbed_motion.devices.delta_calibrate:REACH": "hotbed_motion._released:REACH",
    "hotbed_motion.node.outbox:FAREWELL_S": "hotbed_motion.node.printing._journal:FAREWELL_S",
    "hotbed_motion.node.outbox:REMEMBERED_IDS": (
        "hotbed_motion.node.printing._journal:REMEMBERED_IDS"
    ),
    "hotbed_motion.node.outbox:RETRY_S": "hotbed_motion.node.printing._journal:RETRY_S",
    "hotbed_motion.node.outbox:VERSION": "hotbed_motion.node.printing._journal:VERSION",
    "hotbed_motion.node.prints:CHECKPOINT_S": "hotbed_motion.node.printing._recorder:CHECKPOINT_S",
    "hotbed_motion.node.prints:INTERRUPTED": "hotbed_motion.node.printing._recorder:INTERRUPTED",
    "hotbed_motion.node.prints:READY_POLL_S": "hotbed_motion.node.printing._admission:READY_POLL_S",
    "hotbed_motion.node.prints:READY_WAIT_S": "hotbed_motion.node.printing._admission:READY_WAIT_S",
    "hotbed_motion.node.prints:UNSTARTED_PIN_S": (
        "hotbed_motion.node.printing._openings:UNSTARTED_PIN_S"
    ),
    "hotbed_motion.tmc.driver:WARNINGS": "hotbed_motion._released:WARNINGS",
}
