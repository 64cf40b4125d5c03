// The printer's cameras, a picture at a time, through our own sign-in.

import { may, resource } from "../farm.js";
import { get, post, remove, request, url } from "../kit/api.js";
import { openForm } from "../kit/dialogs.js";
import { each, h, when } from "../kit/dom.js";
import { sentence } from "../kit/format.js";
import { onCleanup, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const LEAST_GAP_MS = 66;
const RETRY_MS = 3000;

export function cameraPanel({ name }) {
  const path = `/printers/${name}/cameras`;
  const cameras = resource(() => get(path), "cameras");
  const isAdmin = may("admin", name);
  const add = () =>
    void openForm("Add a camera", {
      verb: "Add",
      fields: () => [
        ui.field("Name", ui.input("name", { value: "Camera", required: true })),
        ui.field("Address", ui.input("address", { type: "url", required: true }),
          "An MJPEG stream or a snapshot, at an address that the server can reach"),
        ui.field("Rotation", ui.select([0, 90, 180, 270], { name: "rotation" })),
      ],
      submit: (values) => post(path, { ...values, rotation: Number(values.rotation) }),
    });
  const figure = (camera) =>
    h("figure.camera", view(`${path}/${camera().id}/picture`, camera),
      isAdmin && ui.iconButton("trash", "Remove the camera", () => remove(`${path}/${camera().id}`)));
  return when(() => isAdmin || cameras()?.length, () =>
    ui.panel("camera", "Camera", isAdmin && ui.button("Add", add, { symbol: "plus", kind: "small" }),
      each(h(".stack"), cameras, ({ id }) => id, figure)));
}

function view(path, camera) {
  const [failure, ending] = [signal(""), new AbortController()];
  const turn = () => {
    const { rotation, flip_horizontal, flip_vertical } = camera();
    return `rotate(${rotation}deg) scale(${flip_horizontal ? -1 : 1}, ${flip_vertical ? -1 : 1})`;
  };
  const image = h("img", { alt: () => camera().name, "--turn": turn, "data-stale": () => !!failure() });
  const pause = (milliseconds) => new Promise((go) => setTimeout(go, milliseconds));
  async function follow() {
    for (let seen = "0"; !ending.signal.aborted; await pause(failure() ? RETRY_MS : LEAST_GAP_MS)) {
      if (document.hidden) continue;
      try {
        const response = await request(url(path, { seen }), { signal: ending.signal });
        const before = image.src;
        seen = response.headers.get("X-Picture");
        image.src = URL.createObjectURL(await response.blob());
        URL.revokeObjectURL(before);
        failure.set("");
      } catch (error) {
        failure.set(sentence(error.message));
      }
    }
    URL.revokeObjectURL(image.src);
  }
  onCleanup(() => ending.abort());
  follow();
  return [image, () => failure() && h("figcaption", failure())];
}
