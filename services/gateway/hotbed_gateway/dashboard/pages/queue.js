// The queue: a timeline by printer, and the jobs in their order.

import { may, mayAnywhere, resource } from "../farm.js";
import { get, patch, post, remove } from "../kit/api.js";
import { attempt, confirmDanger, openDialog, openForm, toast } from "../kit/dialogs.js";
import { each, every, h, when } from "../kit/dom.js";
import * as format from "../kit/format.js";
import { dragHandle } from "../kit/reorder.js";
import * as ui from "../kit/widgets.js";
import { editJob } from "./jobs.js";

const REFRESH_MS = 10_000;
const MAX_BARS = 2000;
const MAX_ROWS = 300;
const TICKS = 6;
const COPY_STATES = { starting: "plain", printing: "busy", failed: "bad", cancelled: "plain" }; // and their tones

export function queuePage() {
  const queue = resource(() => get("/queue", { finished: true, limit: MAX_ROWS }), "queue");
  every(REFRESH_MS, queue.reload);
  const jobs = (finished) => () => (queue()?.jobs ?? []).filter((job) => job.finished === finished);
  const [open, over] = [jobs(false), jobs(true)];
  const summary = () => {
    if (!queue()) return null;
    if (queue().more) return format.count(open().length + queue().more, "job");
    const left = open().flatMap((job) => job.copies).filter(({ state }) => state === "waiting").length;
    const isKnown = open().length && open().every((job) => job.finish);
    const end = isKnown && format.moment(Math.max(...open().map((job) => job.finish)));
    return format.joined(`${format.count(left, "print")} waiting`, end && `all done by ${end}`);
  };
  const empty = () =>
    ui.emptyState("queue", "Nothing is waiting", "A job goes to an idle printer whose bed is confirmed clear.",
      mayAnywhere("operator") && h("a.button.primary", { href: "#/library" }, "Choose a file"));
  return [
    ui.pageHeader("Queue", summary, mayAnywhere("operator") && h("a.button", { href: "#/library" }, "Queue a file")),
    ui.loaded(queue, () => [
      when(() => open().length, () => [
        ui.panel("clock", "Timeline", h("small.muted", "If each bed is cleared as soon as someone is there"),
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
  const span = Math.max(...bars.map(({ finish }) => finish - now), TICKS * 60); // or two ticks would name one minute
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
  const columns = ["File", "Needs", "Done", ["Each", "number.wide"], ["Finish", "number"], ""];
  return ui.table(label, columns, each(h("tbody"), jobs, ({ id }) => id, (job) => row(job, jobs)));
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

/** A job can stand among others only with their priority, so a change of that is asked for first. */
async function move(job, side, other, isToBeFirst = false) {
  if (!other || other.id === job.id) return;
  const name = format.baseName(job.path);
  async function send(change = {}) {
    const where = isToBeFirst ? { first: true } : { [side]: other.id };
    const { priority } = await patch(`/queue/${job.id}`, { ...where, ...change });
    if (priority !== job.priority) toast(`The priority of ${name} is now ${priority}`);
  }
  if (other.priority === job.priority) return send();
  const text = `To go ${side} ${format.baseName(other.path)}, ${name} needs the priority ${other.priority}. ` +
    `It has ${job.priority} now.`;
  openForm("Change its priority?", {
    verb: "Change and move",
    fields: () => h("p", text),
    submit: () => send({ priority: other.priority }),
  });
}

const copiesIn = (job, ...states) => job.copies.filter(({ state }) => states.includes(state)).length;

function row(job, jobs) {
  const mayChange = () => may("operator", job().needs.printer);
  const name = () => format.baseName(job().path);
  const needs = () => {
    const { printer, material, colour, nozzle, tags } = job().needs;
    return format.joined(printer, material, colour, nozzle && `${nozzle} mm`, ...tags) || "Any printer";
  };
  const remarks = () => {
    const { plate, priority, due } = job();
    return format.joined(plate && `Plate ${plate}`, priority && `Priority ${priority}`, due && `Due ${format.moment(due)}`);
  };
  const handle = () =>
    dragHandle(() => `Move ${name()}`, (side, id) => attempt(() => move(job(), side, jobs().find((each) => each.id === id))));
  const pills = () =>
    Object.entries(COPY_STATES).map(([state, tone]) =>
      copiesIn(job(), state) > 0 && ui.pill(tone, `${copiesIn(job(), state)} ${state}`));
  return h("tr", { "data-key": job().id },
    h("td", h(".job",
      when(() => mayChange() && !job().finished && jobs().length > 1, handle),
      h("div",
        h("p.name", { title: () => job().path }, name),
        when(() => job().order, () => h("a", { href: `#/orders/${job().order.id}` }, () => job().order?.name)),
        h("p.muted", remarks),
        h("p.muted", () => whyWaiting(job())),
        when(() => job().replaced && !job().finished, () =>
          h("p.muted", "Its file has been replaced. It prints the version that was queued.")),
        when(() => Object.keys(job().reasons).length, () =>
          ui.button("Why, for each printer", () => explain(job), { kind: "small.quiet" }))))),
    h("td.muted", needs),
    h("td", h(".row", () => `${copiesIn(job(), "completed")} / ${job().copies.length}`, pills,
      () => job().problem && copiesIn(job(), "waiting") > 0 && ui.pill("bad", "Can't print"),
      () => job().on_time === false && ui.pill("warn", "Late"))),
    h("td.number.wide", () => format.duration(job().duration)),
    h("td.number", () => format.moment(job().finish)),
    h("td", h(".row.end", when(mayChange, () => actions(job, jobs)))));
}

function actions(job, jobs) {
  const path = `/queue/${job().id}`;
  const undecided = () => job().copies.some(({ state, closed }) => /failed|cancelled/.test(state) && !closed);
  const drop = () =>
    void confirmDanger(`Drop ${format.baseName(job().path)}?`, "A copy that has already started keeps printing.", "Drop",
      () => remove(path));
  const first = when(() => copiesIn(job(), "waiting") && jobs().length > 1, () =>
    ui.iconButton("up", "Put first", () => move(job(), "before", jobs()[0], true)));
  if (job().order) return first; // the rest is done on its order's page
  return [
    when(() => copiesIn(job(), "failed", "cancelled"), () => ui.iconButton("restart", "Retry", () => post(`${path}/retry`))),
    when(undecided, () => ui.iconButton("check", "Close: give up on these copies", () => post(`${path}/close`))),
    first,
    ui.iconButton("edit", "Edit", () => void editJob(job())),
    ui.iconButton("trash", "Drop", drop),
  ];
}
