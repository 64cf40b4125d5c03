"""Where this package's modules and names used to be, and are now. See docs/compatibility.md."""

MODULES: dict[str, str] = {
    "hotbed_farm.dispatcher": "hotbed_farm._released",
    "hotbed_farm.farm_queue": "hotbed_farm._released",
    "hotbed_farm.forecast": "hotbed_farm._released",
    "hotbed_farm.job_queue": "hotbed_farm._released",
    "hotbed_farm.jobs": "hotbed_farm.queue._store",
    "hotbed_farm.overseer": "hotbed_farm._released",
}

NAMES: dict[str, str] = {
    "hotbed_farm.dispatcher:Announce": "hotbed_farm.queue._starts:Announce",
    "hotbed_farm.dispatcher:HICCUP_S": "hotbed_farm.queue._turns:HICCUP_S",
    "hotbed_farm.dispatcher:PATIENCE_S": "hotbed_proto.kit.printer_client:PATIENCE_S",
    "hotbed_farm.dispatcher:REFUSAL_S": "hotbed_farm.queue._rehearsals:REFUSAL_S",
    "hotbed_farm.dispatcher:REHEARSAL_WAIT_S": "hotbed_farm.queue._rehearsals:REHEARSAL_WAIT_S",
    "hotbed_farm.forecast:is_printing": "hotbed_farm.queue._obstacles:is_printing",
    "hotbed_farm.forecast:is_ready": "hotbed_farm.queue._obstacles:is_ready",
    "hotbed_farm.job_queue:MAX_JOBS": "hotbed_farm.queue._moonraker:MAX_JOBS",
    "hotbed_farm.job_queue:MAX_PATH_BYTES": "hotbed_farm.queue._moonraker:MAX_PATH_BYTES",
    "hotbed_farm.overseer:OFFLINE_AFTER_S": "hotbed_farm._attendant:OFFLINE_AFTER_S",
    "hotbed_farm.overseer:WAITING": "hotbed_farm.queue._scheduler:WAITING",
}
