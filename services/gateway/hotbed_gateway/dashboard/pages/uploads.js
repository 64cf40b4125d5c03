// Uploads, one at a time, which go on while another page is shown.

import { url } from "../kit/api.js";
import { each, h } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { record, signal } from "../kit/reactive.js";
import * as ui from "../kit/widgets.js";

const uploads = signal([]);
let turn = Promise.resolve();

addEventListener("beforeunload", (event) => uploads().some((u) => !u.failure) && event.preventDefault());

export function upload(file, path, printer, overwrite = false) {
  const xhr = new XMLHttpRequest(); // fetch tells nothing of an upload's progress
  const state = record({ name: file.name, fraction: 0 });
  const dismiss = () => {
    uploads.set(uploads().filter((other) => other !== state));
    xhr.abort();
  };
  state.dismiss = dismiss;
  const replace = () => {
    dismiss();
    upload(file, path, printer, true);
  };
  const send = (done) => {
    if (!uploads().includes(state)) return done();
    xhr.open("PUT", url("/files/content", { path, printer, overwrite }));
    xhr.responseType = "json";
    xhr.upload.onprogress = ({ loaded, total }) => (state.fraction = loaded / total);
    xhr.onloadend = () => {
      const error = xhr.response?.error;
      if (xhr.status === 201) dismiss();
      else state.failure = format.sentence(error?.message ?? "the upload broke off");
      if (error?.details.exists) state.replace = replace;
      done();
    };
    xhr.send(file);
  };
  uploads.set([...uploads(), state]);
  turn = turn.then(() => new Promise(send));
}

export function uploadList() {
  return each(h(".stack.uploads"), uploads, (state) => state, (item) => {
    const state = item();
    return h(".upload",
      h("p.name", state.name),
      () => state.failure
        ? h("p.failure", { role: "alert" }, state.failure)
        : ui.progressBar(`Uploading ${state.name}`, () => state.fraction),
      h(".row", () => state.replace && ui.button("Replace", state.replace, { kind: "small" }),
        ui.iconButton("close", `Dismiss ${state.name}`, state.dismiss)));
  });
}
