// Where in the dashboard the user is. It is all in the URL: #/page/name?query

import { signal } from "./reactive.js";

function read() {
  const [path, query] = (location.hash.slice(1) || location.pathname).split(/\?(.*)/);
  const [page = "", ...rest] = path.split("/").slice(1).map(decoded);
  return { page, name: rest.join("/"), query: Object.fromEntries(new URLSearchParams(query)) };
}

function decoded(text) {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}

export const place = signal(read());
addEventListener("hashchange", () => place.set(read()));

/** The address of a place. `name` may have slashes in it. */
export function href(page, name = "", query = {}) {
  const path = [page, ...name.split("/")].filter(Boolean).map(encodeURIComponent).join("/");
  const given = Object.entries(query).filter(([, value]) => value);
  return `#/${path}${given.length ? `?${new URLSearchParams(given)}` : ""}`;
}
