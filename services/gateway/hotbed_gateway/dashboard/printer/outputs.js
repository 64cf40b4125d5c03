// Fans, lights, pins and filament sensors.

import { attempt } from "../kit/dialogs.js";
import { each, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { memo } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";
import { carefully, forThisPrint } from "./commands.js";
import { can, isLocked } from "./common.js";
import { slider } from "./slider.js";
import { isHidden, labelOf } from "./status.js";

// By the first word of a status object's name, in the order shown.
const ROWS = {
  fan: settableFan, fan_generic: settableFan,
  heater_fan: automaticFan, controller_fan: automaticFan, temperature_fan: automaticFan,
  led: light, neopixel: light, dotstar: light, pca9533: light, pca9632: light,
  output_pin: pin, pwm_tool: pin, pwm_cycle_time: pin,
  filament_switch_sensor: filamentSensor, filament_motion_sensor: filamentSensor,
};

export function outputPanel(printer, status) {
  const kindOf = (name) => name.split(" ")[0];
  const names = memo(() => Object.keys(ROWS).flatMap((kind) => status.names().filter((name) => kindOf(name) === kind && !isHidden(name))));
  const row = (name) =>
    ROWS[kindOf(name)]({
      printer, name,
      label: name === "fan" ? "Fan" : labelOf(name),
      fields: status(name),
      settings: () => status.settings(name),
      disabled: () => isLocked(printer),
      send: (body) => forThisPrint(printer, "outputs", { name, ...body }),
    });
  return when(() => names().length, () =>
    ui.panel("fan", "Fans, lights and sensors", null, each(h(".outputs"), names, String, (name) => h("div", row(name())))));
}

function settableFan(output) {
  const { printer, label, fields, settings, disabled, send } = output;
  const fraction = () => fields.speed / (settings().max_power || 1);
  return when(() => can(printer, "fan"), () => [
    slider(label, { fraction: () => fraction() || 0, disabled, send: (percent) => send({ level: percent / 100 }) }),
    () => fields.rpm != null && h("small.muted", rpm(fields)),
  ], () => automaticFan(output));
}

function automaticFan({ label, fields }) {
  return h(".spread", h("span.name", label), h("span.muted", () => format.joined(rpm(fields), format.percent(fields.speed))));
}

const rpm = (fields) => fields.rpm != null && `${Math.round(fields.rpm)} rpm`;

function pin({ printer, name, label, fields, settings, disabled, send }) {
  const isLevel = () => settings().pwm || !name.startsWith("output_pin");
  // A pin may switch the printer's power, and a light needs no question.
  const set = (level) => (/light|lamp|[ _]leds?(_|$)/i.test(name) ? send({ level }) : carefully(printer, "outputs", { name, level }, question));
  const question = { title: `Switch ${label}?`, verb: "Switch it", text: "If the print depends on this pin, it will be spoilt." };
  return when(isLevel,
    () => slider(label, { fraction: () => fields.value, disabled, send: (percent) => send({ level: percent / 100 }) }),
    () => h(".spread", h("span.name", label),
      toggle(label, () => fields.value > 0, disabled, set)));
}

function light({ label, fields, settings, disabled, send }) {
  const colour = () => fields.color_data?.[0] ?? [0, 0, 0, 0];
  const hasColours = () => !("white_pin" in settings()) || ["red_pin", "green_pin", "blue_pin"].some((key) => settings()[key]);
  const hex = () => `#${colour().slice(0, 3).map((level) => Math.round(level * 255).toString(16).padStart(2, "0")).join("")}`;
  async function onchange({ target }) {
    const chosen = [1, 3, 5].map((at) => Number.parseInt(target.value.slice(at, at + 2), 16) / 255);
    target.value = hex(); // until the printer reports the new one
    await attempt(() => send({ colour: chosen }));
  }
  const isOn = () => (fields.color_data ?? []).some((each) => each.some(Boolean));
  return when(hasColours,
    () => h(".spread", h("span.name", label), h(".row",
      h("input.colour", { type: "color", "aria-label": `Colour of ${label}`, value: hex, disabled, onchange }),
      toggle(label, isOn, disabled, (level) => send({ level })))),
    () => slider(label, { fraction: () => colour()[3], disabled, send: (percent) => send({ level: percent / 100 }) }));
}

function filamentSensor({ label, fields, disabled, send }) {
  const state = () => (fields.filament_detected ? ui.pill("good", "Loaded") : ui.pill("warn", "No filament"));
  return h(".spread", h("span.name", label), h(".row", state, toggle(label, () => fields.enabled, disabled, (level) => send({ level }))));
}

function toggle(label, isOn, disabled, set) {
  return ui.button(null, () => set(isOn() ? 0 : 1), { kind: "switch", role: "switch", "aria-label": label, "aria-checked": () => Boolean(isOn()), disabled });
}
