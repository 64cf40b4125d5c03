// One config file being edited. The browser keeps unsaved text, and a save never overwrites someone else's.

import { resource } from "../../farm.js";
import { get, post, put } from "../../kit/api.js";
import { every } from "../../kit/dom.js";
import { effect, memo, onCleanup, signal, untracked } from "../../kit/reactive.js";
import { remembered } from "../../kit/remembered.js";
import { CONFLICT, merge } from "./merge.js";

const LOOK_MS = 10_000; // for a file of which the printer keeps no versions
const TYPING_PAUSE_MS = 500;
const ABSENT = { text: "", sha256: "" };

export function openDraft(printer, status, path) {
  const address = `/printers/${printer.name}/config/text`;
  const kept = remembered(`draft.${printer.name}.${path}`, null);
  const [base, text] = [signal(kept()?.base ?? null), signal(kept()?.text ?? "")];
  const isChanged = memo(() => base() !== null && text() !== base().text);
  const isSaving = signal(false);
  let saves = 0;
  const disk = resource(async () => {
    status("config_versions").current;
    const before = saves;
    const file = await get(address, { path }).catch((error) => (error.status === 404 ? ABSENT : Promise.reject(error)));
    return before === saves ? file : base(); // it may have been read before our own save
  });
  every(LOOK_MS, disk.reload);
  const isBehind = memo(() => Boolean(base() && disk() && !isSaving() && disk().sha256 !== base().sha256));
  function adopt(newText) {
    base.set(disk());
    text.set(newText);
  }
  effect(() => {
    if (disk() && (!base() || (isBehind() && (!isChanged() || text() === disk().text)))) untracked(() => adopt(disk().text));
  });
  effect(() => kept.set(isChanged() ? { base: base(), text: text() } : null));

  async function save() {
    if (CONFLICT.test(text())) throw new Error("Choose between your lines and theirs first, and delete the marks around them.");
    isSaving.set(true);
    try {
      const saved = await put(address, { path, text: text(), sha256: base().sha256 });
      saves += 1;
      base.set(saved);
      disk.set(saved);
    } finally {
      isSaving.set(false);
      disk.reload();
    }
  }
  return {
    path, base, text, disk, isChanged, isBehind, save,
    discard: () => adopt(disk().text),
    takeTheirs: () => adopt(disk().sha256 ? merge(base().text, text(), disk().text) : text()),
  };
}

/** The check of the text as it is now: null while that runs, and then its findings or its `failure`. */
export function checkAsTyped(printer, status, draft) {
  const last = signal(null);
  const subject = memo(() => draft.base() && [draft.text(), status("config_versions").current]);
  let [timer, isAsking, hasEnded] = [null, false, false];
  async function ask() {
    if (isAsking || hasEnded) return;
    const asked = subject();
    isAsking = true;
    const found = await post(`/printers/${printer.name}/config/check`, { path: draft.path, text: asked[0] })
      .catch((failure) => ({ failure, errors: [], warnings: [] }));
    isAsking = false;
    last.set({ ...found, asked });
    if (asked !== subject()) ask();
  }
  effect(() => {
    clearTimeout(timer);
    if (subject()) timer = setTimeout(ask, TYPING_PAUSE_MS);
  });
  every(LOOK_MS, () => last()?.failure && last().failure.status !== 501 && ask());
  onCleanup(() => (hasEnded = true));
  return memo(() => (last()?.asked === subject() ? last() : null));
}
