import { openSync, readFileSync, writeSync } from 'node:fs';

export const KEYS = 40;
/** The cached functions, with their options. One that `calls` another returns its result. */
export const FUNCTIONS = {
  plain: {},
  brief: { ttl: 20 },
  bounded: { maxEntries: 10 },
  batched: { batch: 3 },
  outer: { calls: 'plain' },
};
export const bodyFor = (key) => Buffer.alloc(20_000 * (1 + (key % 8)), `file ${key}`);

/** Gives whole numbers below a limit. */
export function seeded(seed) {
  let state = (Math.imul(seed, 2654435761) >>> 0) % 2147483646 || 1;
  return (limit) => (state = (state * 48271) % 2147483647) % limit;
}

/** Small, table and large values, so that every way of storing is under fire. */
export function valueFor(key) {
  if (key % 10 === 0) return Buffer.alloc(400_000 + key, `key ${key}`);
  if (key % 10 === 1) return Array.from({ length: 500 }, (_, row) => ({ key, row, at: new Date(row * key) }));
  return { key, text: String(key).repeat(200) };
}

/** All processes append what they do to one journal, which orders it. An entry is `name/key`, or `*` for any. */
export function writerOf(path) {
  const fd = openSync(path, 'a');
  return (event, entry = '*', pid = process.pid) =>
    writeSync(fd, `\n${Date.now()} ${pid} ${event} ${entry} .`);
}

/** Adds a problem for each computation, failure and entry refused as damaged that nothing in the journal explains. */
export function audit(path, problems) {
  const killed = new Set();
  const removals = [];
  const damages = [];
  // Times when the disk was full, or one process had no descriptors.
  const shortages = [];
  // By process: the call, removal or damage that it began last.
  const doing = new Map();
  // By entry: the computation that began last, and the one that was stored last.
  const begun = new Map();
  const stored = new Map();
  // By process and entry: what was stored when its latest call began.
  const found = new Map();
  const totals = { computations: 0, refusals: 0, failures: 0 };
  // By process: where its outermost work began, and where the cache last failed it.
  const began = new Map();
  const failedAt = new Map();

  /** Whether one of `acts` may have reached the entry after `computation` began. */
  const reached = (acts, entry, computation) =>
    acts.findLast((act) => [entry, '*'].includes(act.entry) && act.end > (computation?.at ?? -1));

  const hasFailed = (pid, since) => failedAt.get(pid) >= since;

  function judge({ time, pid, entry }, last) {
    // A call that the cache has failed goes on without its entry or its lock, and may store nothing.
    if (hasFailed(pid, began.get(pid)) || hasFailed(last.pid, last.workBegan)) return undefined;
    // The lock is held until after `stored`.
    if (stored.get(entry) !== last)
      return killed.has(last.pid) ? undefined : 'computed by two live processes at once';
    const { ttl = Infinity, maxEntries, calls } = FUNCTIONS[entry.split('/')[0]];
    const isExplained =
      doing.get(pid).event === 'refresh' ||
      time - last.time >= ttl ||
      // Any write may evict.
      maxEntries ||
      // So may any change to the inner function invalidate.
      calls ||
      reached(removals, entry, last) ||
      reached(damages, entry, last);
    return isExplained ? undefined : 'computed again for no reason';
  }

  // A kill may cut a line short.
  const lines = readFileSync(path, 'utf8').match(/^.* \.$/gm) ?? [];
  for (const [at, line] of lines.entries()) {
    const [time, pid, event, entry] = line.split(' ');
    const act = { at, end: Infinity, time: Number(time), pid, event, entry };
    if (event === 'work') {
      began.set(pid, at);
    } else if (event === 'full' || event === 'scarce') {
      shortages.push(act);
    } else if (event === 'relief') {
      shortages.findLast((shortage) => shortage.pid === pid).end = at;
    } else if (event === 'failed') {
      totals.failures++;
      failedAt.set(pid, at);
      const isCause = (shortage) =>
        (shortage.event === 'full' || shortage.pid === pid) && shortage.end > began.get(pid);
      if (!shortages.findLast(isCause)) problems.push(`${entry}: the cache failed for no reason`);
    } else if (event === 'vanished') {
      if (!reached(removals, '*', { at: began.get(pid) })) problems.push(`${entry}: the file is missing`);
    } else if (event === 'call' || event === 'refresh') {
      doing.set(pid, act);
      found.set(`${pid} ${entry}`, stored.get(entry));
    } else if (event === 'remove' || event === 'damage') {
      doing.set(pid, act);
      (event === 'remove' ? removals : damages).push(act);
    } else if (event === 'done' && doing.has(pid)) {
      doing.get(pid).end = at;
      doing.delete(pid);
    } else if (event === 'killed') {
      killed.add(pid);
    } else if (event === 'compute') {
      totals.computations++;
      const problem = begun.has(entry) && judge(act, begun.get(entry));
      if (problem) problems.push(`${entry}: ${problem}`);
      begun.set(entry, { ...act, workBegan: began.get(pid) });
    } else if (event === 'stored') {
      stored.set(entry, begun.get(entry));
    } else if (event === 'dropped') {
      if (begun.get(entry)?.pid === pid) begun.delete(entry);
    } else if (event === 'refused') {
      totals.refusals++;
      if (!reached(damages, entry, found.get(`${pid} ${entry}`)))
        problems.push(`${entry}: damaged, but not by the test`);
    }
  }
  return totals;
}
