"""Guided calibration."""

from hotbed_gateway.farm.control import PRINTER
from hotbed_gateway.farm.registry import api
from hotbed_gateway.kit.call import Call, Permission
from hotbed_proto import _calibration as calibration
from hotbed_proto.contract import Empty


@api("GET", f"{PRINTER}/calibration", needs=Permission.VIEW)
async def get_calibration(call: Call) -> calibration.Calibrations:
    """What can be calibrated, and the latest run with its plots."""
    return await call.printer.call(calibration.CALIBRATIONS, Empty())


@api("POST", f"{PRINTER}/calibration", needs=Permission.OPERATE, status=201)
async def start_calibration(call: Call, body: calibration.Calibrate) -> calibration.CalibrationRun:
    """Begin a calibration, which homes the printer if need be. SAVE_CONFIG keeps its results."""
    start = calibration.StartCalibration(body.kind, body.heater, body.target, call.caller.user)
    return await call.printer.call(calibration.START_CALIBRATION, start)


@api("POST", f"{PRINTER}/calibration/step", needs=Permission.OPERATE)
async def step_calibration(call: Call, body: calibration.CalibrationStep) -> None:
    """Take a step of a paper test, or close a run that has ended."""
    await call.printer.call(calibration.STEP_CALIBRATION, body)
