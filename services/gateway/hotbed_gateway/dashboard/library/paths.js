// Paths of files. Those under "library" are shared, and any other is one printer's own.

import { may } from "../farm.js";
import { href } from "../kit/place.js";

export const SHARED = "library";

export const isShared = (path) => path.split("/")[0] === SHARED;
export const inFolder = (folder, name) => (folder ? `${folder}/${name}` : name);
export const parentOf = (path) => path.slice(0, Math.max(path.lastIndexOf("/"), 0));
export const isModel = ({ path, is_folder }) => !is_folder && /\.stl$/i.test(path);

/** `owner`, here and elsewhere, is the printer whose files are being shown, or "". */
export const mayWrite = (path, owner) => may("operator", isShared(path) ? undefined : owner);

export const folderHref = (folder, owner) =>
  href("library", owner ? folder : folder.slice(SHARED.length), { printer: owner });

/** The name and path of each folder on the way to this one. */
export function stepsTo(folder, owner) {
  const parts = folder ? folder.split("/") : [];
  return [...(owner ? [[owner, ""]] : []), ...parts.map((name, n) => [name, parts.slice(0, n + 1).join("/")])];
}
