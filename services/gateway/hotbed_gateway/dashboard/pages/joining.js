// Adding a printer, and the command that joins its node to the farm.

import { get, post } from "../kit/api.js";
import { openDialog, openForm } from "../kit/dialogs.js";
import { h } from "../kit/dom.js";
import * as ui from "../kit/widgets.js";

export async function addPrinter() {
  const driver = "klipper:~/printer_data/config/printer.cfg";
  const joining = await openForm("Add a printer", {
    verb: "Add",
    fields: () => [
      ui.field("Name", ui.input("name", { required: true, maxlength: 48 }), "Letters, digits, - and _"),
      ui.field("Driver", ui.input("driver", { value: driver, required: true }),
        "klipper:CFG, marlin:PORT[@BAUD] or klippy:SOCKET, with paths on the printer's computer"),
      ui.checkbox("If the name is in use, revoke its current node", { name: "rejoin" }),
    ],
    async submit(values) {
      try {
        return { ...values, ...(await post("/printers", { ...values, rejoin: "rejoin" in values })) };
      } catch (error) {
        if (!error.details?.exists) throw error;
        throw new Error(`There is a printer ${values.name} already. Choose another name, or tick the box.`);
      }
    },
  });
  if (joining?.command) show(joining); // a printer on the network needs none
}

export async function showJoinCommand(name) {
  show({ name, ...(await get(`/printers/${name}/join`)) });
}

function show(joining) {
  openDialog(`Join ${joining.name} to the farm`, () =>
    h(".stack",
      h("p", "Run this on the printer's computer. It holds the printer's key, so keep it private."),
      ui.copyable("the command", joining.command),
      !joining.driver_is_known && ui.notice("warn", "Its driver was not recorded. Check the one in this command."),
      !joining.reaches_other_machines &&
        ui.notice("warn", "Only this server can reach the bus, unless you start hotbed up with --bus-listen."),
      h("p", "Then paste this address into a slicer, with a key from Settings."),
      ui.copyable("the address", `${location.origin}/printers/${joining.name}/`)));
}
