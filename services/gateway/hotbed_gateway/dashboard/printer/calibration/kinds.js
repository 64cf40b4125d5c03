// What each calibration is called, what it is for, and what to do before it.

const PAPER = "Clear the bed, clean the nozzle, and have a sheet of paper ready.";

export const KINDS = {
  probe_offset: {
    title: "Z offset of the probe", symbol: "nozzle",
    purpose: "Finds how far the nozzle is from the bed when the probe triggers.",
    before: `${PAPER} The printer probes the middle of the bed, and you lower the nozzle onto the paper.`,
  },
  endstop_offset: {
    title: "Z offset of the endstop", symbol: "nozzle",
    purpose: "Finds how far the nozzle is from the bed when Z has homed.",
    before: `${PAPER} The nozzle goes to the middle of the bed, and you lower it onto the paper.`,
  },
  screws_tilt: {
    title: "Bed screws", symbol: "wrench",
    purpose: "Probes above each screw, and says how far to turn it.",
    before: "Clear the bed. The printer probes above each screw.",
  },
  bed_screws: {
    title: "Bed screws, by hand", symbol: "wrench",
    purpose: "Visits each screw, so that you can level the bed with paper.",
    before: `${PAPER} The nozzle comes down to the bed above each screw in turn.`,
  },
  mesh: {
    title: "Bed mesh", symbol: "mesh",
    purpose: "Measures the bed's shape, so that the first layer can follow it.",
    before: "Clear the bed. For the truest mesh, heat it first as you would for a print.",
  },
  pid: {
    title: "Heater PID", symbol: "heat",
    purpose: "Tunes a heater, so that it holds its temperature steadily.",
    before: "The heater swings around its target for some minutes. Stay near the printer: only Emergency stop ends it early.",
  },
  shaper: {
    title: "Input shaper", symbol: "bolt",
    purpose: "Finds the frequencies at which the printer rings, and cancels them.",
    before: "Clear the bed, and check that the accelerometer is fixed firmly. X and Y are shaken loudly, each for about two minutes. Only Emergency stop ends it early.",
  },
};
