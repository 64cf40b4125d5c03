"""`driver_CS`: a fixed current scale for the TMC5160 and TMC2240. GLOBALSCALER does the rest."""

from typing import Annotated

from msgspec import Meta

from hotbed_kernel.config.options import Options, read_options
from hotbed_motion.core.machine import Machine
from hotbed_motion.machine.tmc.currents import CurrentSetting
from hotbed_motion.machine.tmc.driver import TmcDriver

STEPS = 32
LARGEST_ERROR = 0.05


class ScaleOptions(Options, kw_only=True, frozen=True):
    driver_cs: Annotated[int, Meta(ge=0, lt=STEPS)] | None = None


def scale_currents(machine: Machine) -> None:
    for driver in machine.all(TmcDriver):
        if "globalscaler" in driver.shadow:
            with machine.gather():
                if (scale := read_options(driver.section, ScaleOptions).driver_cs) is not None:
                    _fix_scale(driver, scale + 1)


def _fix_scale(driver: TmcDriver, steps: int) -> None:
    usual = driver._scaler

    def scaler(run: float, hold: float) -> CurrentSetting:
        whole = usual(run * STEPS / steps, hold * STEPS / steps)
        step_amperes = whole.run / (whole.fields["irun"] + 1)
        irun, ihold = (
            min(max(round(amperes / step_amperes), 1), steps) for amperes in (run, min(hold, run))
        )
        fields = whole.fields | {"irun": irun - 1, "cs": irun - 1, "ihold": ihold - 1}
        return CurrentSetting(fields, irun * step_amperes, ihold * step_amperes)

    wanted = driver.options.run_current
    setting = scaler(wanted, driver._hold)
    if abs(setting.run - wanted) > LARGEST_ERROR * wanted:
        message = f"with this driver_CS the current would be {setting.run:.2f} A, not {wanted:g} A"
        raise driver.section.error(message, "driver_cs")
    driver._scaler, driver._current = scaler, setting
    driver.shadow.update(**setting.fields)
