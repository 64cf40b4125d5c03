// The queue: a timeline by printer, and the jobs in their order.

import { may, resource } from "../farm.js";
import { get, patch, post, remove } from "../kit/api.js";
import { confirmDanger, openDialog } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import * as ui from "../kit/widgets.js";
import { editJob } from "./jobs.js";

const REFRESH_MS = 10_000;
const MAX_BARS = 2000;
const MAX_ROWS = 300;
const TICKS = 6;

export function queuePage() {
  const queue = resource(() => get("/queue", { finished: true, limit: MAX_ROWS }), "queue");
  every(REFRESH_MS, queue.reload);
  const jobs = (finished) => () => (queue()?.jobs ?? []).filter((job) => job.finished === finished);
  const [open, over] = [jobs(false), jobs(true)];
  const summary = () => {
    if (queue()?.more) return format.count(open().length + queue().more, "job");
    const left = open().flatMap((job) => job.copies).filter(({ state }) => state === "waiting").length;
    const isKnown = open().length && open().every((job) => job.finish);
    const end = isKnown && format.moment(Math.max(...open().map((job) => job.finish)));
    return format.joined(`${format.count(left, "print")} waiting`, end && `all done by ${end}`);
  };
  const empty = () =>
    ui.emptyState("queue", "Nothing is waiting", "A job goes to an idle printer whose bed is confirmed clear.",
      h("a.button.primary", { href: "#/library" }, "Choose a file"));
  return [
    ui.pageHeader("Queue", summary, h("a.button", { href: "#/library" }, "Queue a file")),
    ui.loaded(queue, () => [
      when(() => open().length, () => [
        ui.panel("clock", "Timeline", h("small.muted", "If each bed is cleared at once"),
          () => timeline(open(), queue().now)),
        ui.panel("queue", "Jobs", null, jobTable("Jobs", open),
          () => queue().more > 0 && h("p.muted", `And ${queue().more} more.`)),
      ], empty),
      when(() => over().length, () => ui.panel("check", "Finished", null, jobTable("Finished", over))),
    ]),
  ];
}

function timeline(jobs, now) {
  const bars = jobs
    .flatMap((job, index) => job.copies.map((copy) => ({ ...copy, job, index })))
    .filter(({ printer, finish, state }) => printer && finish && /waiting|starting|printing/.test(state))
    .slice(0, MAX_BARS);
  if (!bars.length) return h("p.muted", "No printer can take these jobs now.");
  const span = Math.max(...bars.map(({ finish }) => finish - now), 300);
  const at = (seconds) => `${(100 * Math.max(seconds - now, 0)) / span}%`;
  const bar = ({ job, index, start, finish, state }) =>
    h(".bar", { "--from": at(start), "--to": at(finish), "--colour": `var(--series-${index % 6})`,
      "data-state": state, title: `${job.path}: ${format.moment(start)} to ${format.moment(finish)}` },
      format.baseName(job.path));
  const lane = (name) =>
    [h("a", { href: `#/printers/${name}` }, name), h(".lane", bars.filter((b) => b.printer === name).map(bar))];
  const ticks = Array.from({ length: TICKS }, (_, n) => h("span", format.moment(now + (span * n) / TICKS)));
  return h(".timeline", h("i"), h(".ticks", ticks), [...new Set(bars.map((b) => b.printer))].sort().map(lane));
}

function jobTable(label, jobs) {
  const columns = ["File", ["Needs", "wide"], "Done", ["Each", "number.wide"], ["Finish", "number"], ""];
  return ui.table(label, columns, each(h("tbody"), jobs, ({ id }) => id, row));
}

/** A refusal begins with a printer's name, which keeps its case. */
const whyWaiting = ({ waiting }) => (waiting.includes(" refused it: ") ? waiting : format.sentence(waiting));

function explain(job) {
  const reasons = () => Object.entries(job().reasons).sort(([a], [b]) => a.localeCompare(b));
  const line = ([name, why]) =>
    h("tr", h("td", h("a", { href: `#/printers/${name}` }, name)), h("td", format.sentence(why)));
  openDialog(`Why ${format.baseName(job().path)} waits`, () => () =>
    ui.table("Reasons", ["Printer", "Why it cannot take the job"], h("tbody", reasons().map(line))));
}

function row(job) {
  const path = `/queue/${job().id}`;
  const count = (...states) => job().copies.filter(({ state }) => states.includes(state)).length;
  const undecided = () => job().copies.some(({ state, closed }) => /failed|cancelled/.test(state) && !closed);
  const needs = () => {
    const { printer, material, nozzle, tags } = job().needs;
    const priority = job().priority && `priority ${job().priority}`;
    return format.joined(printer, material, nozzle && `${nozzle} mm`, ...tags, priority) || "Any printer";
  };
  const drop = () =>
    void confirmDanger("Drop the job?", "A copy that has already started keeps printing.", "Drop", () => remove(path));
  const actions = () => [
    when(() => count("failed", "cancelled"), () => ui.iconButton("restart", "Retry", () => post(`${path}/retry`))),
    when(undecided, () => ui.iconButton("check", "Close: give up on these copies", () => post(`${path}/close`))),
    when(() => count("waiting"), () => ui.iconButton("up", "Put first", () => patch(path, { first: true }))),
    ui.iconButton("edit", "Edit", () => void editJob(job())),
    ui.iconButton("trash", "Drop", drop),
  ];
  return h("tr",
    h("td",
      h("p.name", { title: () => job().path }, () => format.baseName(job().path)),
      h("p.muted", () => whyWaiting(job())),
      when(() => job().replaced && !job().finished, () =>
        h("p.muted", "Its file has been replaced. It prints the version that was queued.")),
      when(() => Object.keys(job().reasons).length, () =>
        ui.button("Why, for each printer", () => explain(job), { kind: "small.quiet" }))),
    h("td.wide.muted", needs),
    h("td", h(".row", () => `${count("completed")} / ${job().copies.length}`,
      () => count("starting", "printing") > 0 && ui.pill("busy", `${count("starting", "printing")} printing`),
      () => ["failed", "cancelled"].map((state) => count(state) > 0 && ui.pill("bad", `${count(state)} ${state}`)),
      () => job().problem && count("waiting") > 0 && ui.pill("bad", "Can't print"))),
    h("td.number.wide", () => format.duration(job().duration)),
    h("td.number", () => format.moment(job().finish)),
    h("td", h(".row.end", may("operator", job().needs.printer) && actions())));
}
