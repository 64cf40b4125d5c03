// Reactive values, which track what reads them. An effect runs again when a value that it read has
// changed, so an update from one printer touches a few text nodes and nothing else.

let scope = null; // owns what is made now, and undoes it at its end
let reader = null;
let made = 0;
const due = []; // newest first: a parent runs before its children, and may end them

export function signal(value) {
  const readers = new Set();
  const read = () => {
    const effect = reader;
    if (effect && !readers.has(effect)) {
      readers.add(effect);
      effect.cleanups.push(() => readers.delete(effect));
    }
    return value;
  };
  read.set = (next) => {
    if (same(next, value)) return;
    value = next;
    readers.forEach(schedule);
  };
  return read;
}

/** An object in which every field, present or not, is a signal. */
export function record(fields = {}) {
  const cells = new Map();
  const cell = (key) => cells.get(key) ?? cells.set(key, signal()).get(key);
  const access = {
    get: (_, key) => cell(key)(),
    set(_, key, to) {
      cell(key).set(to);
      return true;
    },
  };
  return Object.assign(new Proxy({}, access), fields);
}

export function effect(work) {
  const self = { work, order: made++, cleanups: [], isDue: false, ended: false };
  onCleanup(() => {
    self.ended = true;
    clean(self);
  });
  run(self);
}

export function memo(compute) {
  const result = signal();
  effect(() => result.set(compute()));
  return result;
}

export function onCleanup(undo) {
  scope?.cleanups.push(undo);
}

export function untracked(work) {
  return within(scope, null, work);
}

/** Runs `work` in a scope of its own. Gives its result, and the way to end that scope. */
export function detached(work) {
  const own = { cleanups: [] };
  return [within(own, null, work), () => clean(own)];
}

function within(newScope, newReader, work) {
  const before = [scope, reader];
  [scope, reader] = [newScope, newReader];
  try {
    return work();
  } finally {
    [scope, reader] = before;
  }
}

function run(effect) {
  clean(effect);
  within(effect, effect, effect.work);
}

function clean(owner) {
  for (const undo of owner.cleanups.splice(0)) undo();
}

function schedule(effect) {
  if (effect.isDue) return;
  effect.isDue = true;
  if (!due.length) queueMicrotask(flush);
  let [low, high] = [0, due.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (due[middle].order > effect.order) low = middle + 1;
    else high = middle;
  }
  due.splice(low, 0, effect);
}

function flush() {
  while (due.length) {
    const effect = due.pop();
    effect.isDue = false;
    try {
      if (!effect.ended) run(effect);
    } catch (error) {
      reportError(error); // one broken panel must not freeze the others
    }
  }
}

function same(a, b) {
  if (!Array.isArray(a) || !Array.isArray(b)) return Object.is(a, b);
  return a.length === b.length && a.every((item, index) => Object.is(item, b[index]));
}
