import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { autoType, csvParse } from 'd3-dsv';

const root = mkdtempSync(join(tmpdir(), 'fetchkeep-bench-'));
process.on('exit', () => rmSync(root, { recursive: true, force: true }));

export const freshDir = () => mkdtempSync(join(root, 'd'));
export const median = (numbers) => numbers.toSorted((a, b) => a - b)[numbers.length >> 1];

/** Median milliseconds per operation. The contestants take turns, in an order that rotates, after one round of warm-up. */
export async function race(contestants, { rounds = 15, batch = 1, before } = {}) {
  const names = Object.keys(contestants);
  const times = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round <= rounds; round++) {
    for (const turn of names.keys()) {
      const name = names[(turn + round) % names.length];
      await before?.();
      const start = performance.now();
      for (let index = 0; index < batch; index++) await contestants[name](round * batch + index);
      if (round > 0) times[name].push((performance.now() - start) / batch);
    }
  }
  return Object.fromEntries(names.map((name) => [name, median(times[name])]));
}

const figure = (number) => Number(number.toPrecision(3)).toLocaleString('en');
export const time = (ms) =>
  ms < 1 ? `${figure(ms * 1000)} µs` : ms < 1000 ? `${figure(ms)} ms` : `${figure(ms / 1000)} s`;
export const megabytes = (bytes) => `${figure(bytes / 1e6)} MB`;

/** One line of the table. */
export function row(work, ours, other, theirs, format = time) {
  const ratio = ours > theirs ? `${(ours / theirs).toFixed(2)}× as much` : `1/${(theirs / ours).toFixed(2)}`;
  console.log(`| ${work} | ${format(ours)} | ${other}: ${format(theirs)} | ${ratio} |`);
}

export const geometricMean = (numbers) =>
  Math.exp(numbers.reduce((sum, number) => sum + Math.log(number), 0) / numbers.length);

const DATA = new URL('../data/', import.meta.resolve('vega-datasets'));
/** Every CSV and JSON file of 1 MB or more. */
export const TABLES = readdirSync(DATA).filter(
  (name) => /\.(csv|json)$/.test(name) && statSync(new URL(name, DATA)).size >= 1e6,
);

export function dataset(name) {
  const text = readFileSync(new URL(name, DATA), 'utf8');
  // Through JSON, so that every contestant stores the very same value.
  return JSON.parse(name.endsWith('.csv') ? JSON.stringify(csvParse(text, autoType)) : text);
}

/** Runs a script, by default from `scripts/`. Extra certificates would add the same large cost to every start. */
export function begin(script, ...args) {
  const env = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };
  return spawn(process.execPath, [resolve(import.meta.dirname, 'scripts', script), ...args], {
    env,
    stdio: ['ignore', 'pipe', 'inherit'],
  });
}

export async function run(script, ...args) {
  const child = begin(script, ...args);
  const [output, [code]] = await Promise.all([child.stdout.toArray(), once(child, 'close')]);
  if (code !== 0) throw new Error(`${script} failed`);
  return JSON.parse(output.join('') || 'null');
}

/** The median of each figure that a script reports, for each way of running it. */
export async function raceScripts(script, ways, rounds, argsFor) {
  const results = Object.fromEntries(ways.map((way) => [way, []]));
  for (let round = 0; round < rounds; round++) {
    for (const way of round % 2 ? ways.toReversed() : ways)
      results[way].push(await run(script, way, ...argsFor(way)));
  }
  const medians = (runs) =>
    Object.fromEntries(
      Object.keys(runs[0]).map((name) => [name, median(runs.map((result) => result[name]))]),
    );
  return ways.map((way) => medians(results[way]));
}
