// Compares texts by their lines, and merges two edits of one text.

const MAX_EDITS = 2000; // beyond this, all between the first and the last difference is one change
const CONTEXT = 3;

export const CONFLICT = /^(<<<<<<< yours|>>>>>>> theirs)$/m;

/** The changes that turn `a` into `b`. Each puts `lines` in place of those of `a` from `start` up to `end`. */
export function changesOf(a, b) {
  let [head, tail] = [0, 0];
  while (head < Math.min(a.length, b.length) && a[head] === b[head]) head += 1;
  while (tail < Math.min(a.length, b.length) - head && a.at(-1 - tail) === b.at(-1 - tail)) tail += 1;
  const [left, right] = [a.slice(head, a.length - tail), b.slice(head, b.length - tail)];
  const found = [];
  let [i, j] = [0, 0];
  for (const [x, y] of [...commonLines(left, right), [left.length, right.length]]) {
    if (x > i || y > j) found.push({ start: head + i, end: head + x, lines: right.slice(j, y) });
    [i, j] = [x + 1, y + 1];
  }
  return found;
}

/** Pairs of indices, by Myers's algorithm: `reach[k]` is how far `a` is used up on the diagonal x - y = k. */
function commonLines(a, b) {
  const rounds = [];
  const comesDown = (reach, k) => (reach[k + 1] ?? -1) > (reach[k - 1] ?? -1);
  /** @type {Record<number, number>} */
  let reach = { 1: 0 };
  for (let edits = 0; edits <= MAX_EDITS; edits++) {
    const before = reach;
    rounds.push(before);
    reach = {};
    for (let k = -edits; k <= edits; k += 2) {
      let x = comesDown(before, k) ? before[k + 1] : before[k - 1] + 1;
      while (x < a.length && x - k < b.length && a[x] === b[x - k]) x += 1;
      reach[k] = x;
      if (x < a.length || x - k < b.length) continue;
      const pairs = [];
      for (const earlier of rounds.reverse()) {
        const from = comesDown(earlier, k) ? k + 1 : k - 1;
        for (const start = earlier[from] + Number(from < k); x > start; x--) pairs.push([x - 1, x - 1 - k]);
        [x, k] = [earlier[from], from];
      }
      return pairs.reverse();
    }
  }
  return [];
}

/** The lines of a diff for people. */
export function diff(oldText, newText) {
  const old = oldText.split("\n");
  const marked = (mark, lines) => lines.map((line) => mark + line);
  let shown = -1;
  return changesOf(old, newText.split("\n")).flatMap(({ start, end, lines }, n, all) => {
    const from = Math.max(start - CONTEXT, shown, 0);
    const heading = from > shown ? [`@@ line ${from + 1}`] : [];
    shown = Math.min(end + CONTEXT, all[n + 1]?.start ?? Infinity);
    return [...heading, ...marked(" ", old.slice(from, start)), ...marked("-", old.slice(start, end)),
      ...marked("+", lines), ...marked(" ", old.slice(end, shown))];
  });
}

/** Both edits of `baseText`. Where they clash, both are kept between the lines that `CONFLICT` finds. */
export function merge(baseText, yourText, theirText) {
  const base = baseText.split("\n");
  const sides = [yourText, theirText].map((text) => changesOf(base, text.split("\n")));
  const all = sides.flat().sort((a, b) => a.start - b.start || a.end - b.end);
  const pieces = [];
  let done = 0;
  while (all.length) {
    const group = [all.shift()];
    let { start, end } = group[0];
    const clashes = (next) => next.start < end || next.start === start;
    while (all.length && clashes(all[0])) {
      end = Math.max(end, all[0].end);
      group.push(all.shift());
    }
    const own = sides.map((side) => group.filter((change) => side.includes(change)));
    const [yours, theirs] = own.map((changes) => applied(base, start, end, changes));
    const agree = !own[1].length || JSON.stringify(yours) === JSON.stringify(theirs);
    const both = ["<<<<<<< yours", ...yours, "=======", ...theirs, ">>>>>>> theirs"];
    pieces.push(base.slice(done, start), agree ? yours : own[0].length ? both : theirs);
    done = end;
  }
  return [...pieces, base.slice(done)].flat().join("\n");
}

function applied(base, start, end, changes) {
  const kept = (n) => base.slice(changes[n - 1]?.end ?? start, changes[n]?.start ?? end);
  return [...changes.flatMap((change, n) => [...kept(n), ...change.lines]), ...kept(changes.length)];
}
