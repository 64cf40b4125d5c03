// The printer's cameras, a picture at a time, through our own sign-in.

import { may, resource } from "../farm.js";
import { get, patch, post, remove, request, url } from "../kit/api.js";
import { changes, confirmDanger, openForm } from "../kit/dialogs.js";
import { each, h, when } from "../kit/dom.js";
import { sentence } from "../kit/format.js";
import { onCleanup, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const LEAST_GAP_MS = 66;
const RETRY_MS = 3000;
const NEW_CAMERA = { name: "Camera", address: "", rotation: 0, flip_horizontal: false, flip_vertical: false };

export function cameraPanel({ name }) {
  const path = `/printers/${name}/cameras`;
  const cameras = resource(() => get(path), "cameras");
  const isAdmin = may("admin", name);
  const add = () => void cameraForm("Add a camera", "Add", NEW_CAMERA, (values) => post(path, values));
  const edit = (shown) =>
    void cameraForm(`Edit ${shown.name}`, "Save", shown, (values) => patch(`${path}/${shown.id}`, changes(shown, values)));
  const forget = ({ id, name }) =>
    void confirmDanger(`Remove ${name}?`, "The camera goes from every client of this printer.", "Remove", () => remove(`${path}/${id}`));
  const figure = (camera) =>
    h("div", view(`${path}/${camera().id}/picture`, camera),
      h(".spread.caption", h("span.name.muted", () => camera().name), isAdmin && h(".row.end",
        ui.iconButton("edit", "Edit the camera", () => edit(camera())),
        ui.iconButton("trash", "Remove the camera", () => forget(camera())))));
  return when(() => isAdmin || cameras()?.length, () =>
    ui.panel("camera", "Camera", isAdmin && ui.button("Add", add, { symbol: "plus", kind: "small" }),
      each(h(".stack"), cameras, ({ id }) => id, figure)));
}

function cameraForm(title, verb, shown, submit) {
  return openForm(title, {
    verb,
    fields: () => [
      ui.field("Name", ui.input("name", { value: shown.name, required: true })),
      ui.field("Address", ui.input("address", { value: shown.address, inputmode: "url", required: true }),
        "An MJPEG stream or a snapshot that the server can reach, or crowsnest's /webcam/?action=stream"),
      ui.field("Rotation", ui.select([0, 90, 180, 270], { name: "rotation", value: shown.rotation })),
      ui.checkbox("Mirror left and right", { name: "flip_horizontal", checked: shown.flip_horizontal }),
      ui.checkbox("Mirror top and bottom", { name: "flip_vertical", checked: shown.flip_vertical }),
    ],
    submit: (values) =>
      submit({
        ...values,
        rotation: Number(values.rotation),
        flip_horizontal: "flip_horizontal" in values,
        flip_vertical: "flip_vertical" in values,
      }),
  });
}

function view(path, camera) {
  const [failure, shape, ending] = [signal(""), signal(16 / 9), new AbortController()];
  const turn = () => {
    const { rotation, flip_horizontal, flip_vertical } = camera();
    return `rotate(${rotation}deg) scale(${flip_horizontal ? -1 : 1}, ${flip_vertical ? -1 : 1})`;
  };
  const image = h("img", {
    alt: () => camera().name, "--turn": turn, "data-stale": () => !!failure(),
    onload: () => shape.set(image.naturalWidth / image.naturalHeight),
  });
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
  // A picture on its side gets a frame of the turned shape, so that none of it is cut off.
  const isOnItsSide = () => camera().rotation % 180 !== 0;
  return h("figure.camera", { "data-sideways": isOnItsSide, "--shape": () => (isOnItsSide() ? 1 / shape() : shape()) },
    image, () => failure() && h("figcaption", failure()));
}
