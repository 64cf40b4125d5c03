"""A printer's report as Klipper's status objects. What it does not say is left out, or null."""

from typing import Any

from hotbed_motion.driver import Status
from hotbed_motion.drivers.network._report import Description, Job, Report
from hotbed_proto._operations import MAX_CELSIUS

STATES = {"completed": "complete"}


def of_machine(description: Description, report: Report) -> dict[str, Status]:
    objects: dict[str, Status] = {}
    heaters, sensors = [], []
    for name, heater in report.heaters.items():
        fields: dict[str, Any] = {"temperature": round(heater.temperature, 2)}
        if heater.target is None:
            name = name if " " in name else f"temperature_sensor {name}"
        else:
            is_standard = name == "heater_bed" or name.startswith("extruder") or " " in name
            name = name if is_standard else f"heater_generic {name}"
            fields |= {"target": heater.target, "power": heater.power}
            heaters.append(name)
        sensors.append(name)
        objects[name] = fields
    objects["heaters"] = {
        "available_heaters": heaters,
        "available_sensors": sensors,
        "available_monitors": [],
    }
    # Web clients refuse any target for a heater whose range they are not told.
    limits = {"min_temp": 0, "max_temp": MAX_CELSIUS}
    objects["configfile"] = {"settings": {name.lower(): limits for name in heaters}}
    if report.fan is not None:
        objects["fan"] = {"speed": report.fan, "rpm": None}
    position = report.position and [*report.position, 0.0]
    objects["toolhead"] = _known(
        extruder="extruder",
        homed_axes=report.homed_axes,
        position=position,
        **_limits(description),
    )
    objects["gcode_move"] = _known(
        speed_factor=report.speed_factor,
        extrude_factor=report.flow_factor,
        position=position,
        gcode_position=position,
    )
    is_working = report.is_busy or bool(report.job and report.job.state == "printing")
    objects["idle_timeout"] = {"state": "Printing" if is_working else "Idle"}
    return objects


def of_print(job: Job | None) -> dict[str, Status]:
    state = STATES.get(job.state, job.state) if job else "standby"
    job = job or Job("", "cancelled")
    total_s, progress = job.elapsed_s or 0.0, job.progress or 0.0
    return {
        "print_stats": {
            "state": state,
            "filename": job.name,
            "message": job.message,
            "total_duration": total_s,
            "print_duration": total_s if job.printing_s is None else job.printing_s,
            "filament_used": job.filament_mm or 0.0,
            "info": {"current_layer": job.layer, "total_layer": job.layers},
        },
        "virtual_sdcard": {
            "is_active": state == "printing",
            "progress": progress,
            "file_path": None,
            "file_position": job.position or 0,
            "file_size": job.size or 0,
        },
        "pause_resume": {"is_paused": state == "paused"},
        "display_status": {"progress": progress, "message": None},
    }


def _limits(description: Description) -> dict[str, list[float]]:
    if description.volume_mm is None:
        return {}
    x, y, z = description.volume_mm
    left, front = (-x / 2, -y / 2) if description.is_bed_round else (0.0, 0.0)
    return {"axis_minimum": [left, front, 0.0, 0.0], "axis_maximum": [left + x, front + y, z, 0.0]}


def _known(**fields: object) -> Status:
    return {name: value for name, value in fields.items() if value is not None}
