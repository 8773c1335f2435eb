// npm run trace -- <file> [export] [name to ignore …]
// Prints what the tracer makes of a function that a module exports: what counts and why, and what each rule left out.
import { createRequire } from 'node:module';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const { CodeReader, Tracker } = createRequire(import.meta.url)('../dist/tracing.cjs');

/** `path` is the file that would wrap `fn`. */
export function trace(fn, path, { ignore = [], name = fn.name } = {}) {
  // The folder does not exist, so nothing is remembered between runs.
  const reader = new CodeReader(join(tmpdir(), 'fetchkeep-trace', String(process.pid)), path, String);
  const route = { label: name, runs: true, isEntry: true, ignore };
  const tracker = new Tracker(fn, route, reader, {
    salt: '',
    hasDeps: false,
    isInsideRun: () => false,
    ignoredValues: new Map(),
  });
  const identity = tracker.current();
  if (!identity.subject) throw new Error(`${name} cannot be traced: ${identity.untraceable}`);
  return { identity, graph: tracker.graphOf(identity.subject) };
}

function describe({ identity, graph }) {
  const watched = [...graph.watches.values()].filter(
    ({ counts, seen }) => counts && typeof seen[0] !== 'function',
  );
  const stages = {
    functions: graph.functions.map(
      ({ number, label, kind, links }) =>
        `#${number} ${label} (${kind})${links.length > 0 ? ` uses ${[...new Set(links.map((link) => link.label ?? link))].join(', ')}` : ''}`,
    ),
    values: graph.values.map(({ label, reason, from }) => `${label} ${reason}, in ${from}`),
    'left out': [...graph.leftOut].map(([label, rule]) => `${label}, by rules/${rule}.ts`),
    'fields that count': graph.values.flatMap(({ leaves }) => leaves?.().map(({ label }) => label) ?? []),
    'may swallow errors, so rules/travel.ts is off': graph.functions.flatMap(({ label, swallowsErrors }) =>
      swallowsErrors ? label : [],
    ),
    parts: Object.keys(identity.parts),
    watched: watched.map(({ label }) => label + (identity.state.includes(label) ? ' (state)' : '')),
  };
  return Object.entries(stages)
    .filter(([, lines]) => lines.length > 0)
    .map(([stage, lines]) => [`${stage}:`, ...new Set(lines)].join('\n  '))
    .join('\n');
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const [file, name = 'default', ...ignore] = process.argv.slice(2);
  const path = resolve(process.env.INIT_CWD ?? '', file ?? '');
  const exported = file && (await import(pathToFileURL(path)))[name];
  if (typeof exported === 'function')
    console.log(describe(trace(exported.uncached ?? exported, path, { name, ignore })));
  else {
    console.error(
      'Give a file, and the name of a function that it exports: npm run trace -- prices.js total',
    );
    process.exitCode = 2;
  }
}
