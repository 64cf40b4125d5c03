// One printer's whole status and its console, as they change.

import { watch } from "../farm.js";
import { sentence } from "../kit/format.js";
import { record, signal } from "../kit/reactive.js";

/** `status(name)` is a status object whose fields are signals, and `status.names()` lists them all. */
export function follow(name) {
  const [objects, keys, names] = [new Map(), new Map(), signal([])];
  const object = (key) => objects.get(key) ?? objects.set(key, record()).get(key);
  const listeners = new Set();
  watch(name, (message) => {
    if (message.type === "console") {
      for (const hear of listeners) hear(message.line);
      return;
    }
    for (const [key, fields] of message.whole ? keys : []) {
      if (message.status[key]) continue;
      for (const field of fields) object(key)[field] = undefined;
      keys.delete(key);
    }
    for (const [key, fields] of Object.entries(message.status)) {
      keys.set(key, new Set([...(keys.get(key) ?? []), ...Object.keys(fields)]));
      Object.assign(object(key), fields);
    }
    names.set([...keys.keys()].sort());
  });
  return Object.assign(object, {
    names,
    onLine: (hear) => listeners.add(hear),
    settings: (section) => object("configfile").settings?.[section.toLowerCase()] ?? {},
    knows: (command) => Boolean(object("gcode").commands?.[command]),
    runsKlipperGcode: () => object("capabilities").klipper_gcode ?? true,
  });
}

/** "Chamber fan" for `fan_generic chamber_fan`. */
export const labelOf = (name) => sentence(name.split(" ").at(-1).replaceAll("_", " ").trim());

/** As in Klipper's web clients, a name that begins with `_` is not for people. */
export const isHidden = (name) => name.split(" ").at(-1).startsWith("_");
