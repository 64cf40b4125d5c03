// Moving a table's row by its handle: with a mouse, a finger or the arrow keys.

import { h } from "./dom.js";
import { icon } from "./icons.js";

const [EDGE_PX, SCROLL_PX] = [80, 12];

/**
 * Rows that take part have a `data-key`. `move(side, key)` is told that this row should go "before"
 * or "after" that one. The list itself is left alone, so it never shows an order that was refused.
 */
export function dragHandle(label, move) {
  const handle = h("button.button.quiet.square.handle",
    { "aria-label": label, title: "Drag, or press the up and down arrows", onpointerdown, onkeydown }, icon("grip"));
  const ownRow = () => handle.closest("tr");

  function onkeydown(event) {
    const side = { ArrowUp: "before", ArrowDown: "after" }[event.key];
    if (!side) return;
    event.preventDefault();
    const neighbour = side === "before" ? ownRow().previousElementSibling : ownRow().nextElementSibling;
    if (neighbour) move(side, neighbour.dataset.key);
  }

  function onpointerdown(down) {
    if (down.button !== 0) return;
    const [row, ending] = [ownRow(), new AbortController()];
    let [y, target] = [down.clientY, null];
    function aim() {
      target?.removeAttribute("data-drop");
      const rows = [...(row.parentElement?.children ?? [])];
      const under = rows.find((each) => y < each.getBoundingClientRect().bottom) ?? rows.at(-1);
      target = under === row ? null : under;
      target?.setAttribute("data-drop", rows.indexOf(target) < rows.indexOf(row) ? "before" : "after");
    }
    function scrollAtTheEdges() {
      if (ending.signal.aborted) return;
      if (y !== down.clientY) scrollBy(0, y < EDGE_PX ? -SCROLL_PX : y > innerHeight - EDGE_PX ? SCROLL_PX : 0);
      requestAnimationFrame(scrollAtTheEdges);
    }
    function end(isDropped) {
      ending.abort();
      row.removeAttribute("data-dragged");
      if (isDropped && target) move(target.dataset.drop, target.dataset.key);
      target?.removeAttribute("data-drop");
    }
    const on = (type, listener) => addEventListener(type, listener, { signal: ending.signal });
    on("pointermove", ({ clientY }) => {
      y = clientY;
      aim();
    });
    on("scroll", aim);
    on("pointerup", () => end(true));
    on("pointercancel", () => end(false));
    on("keydown", ({ key }) => key === "Escape" && end(false));
    row.setAttribute("data-dragged", "");
    scrollAtTheEdges();
  }

  return handle;
}
