// The modules that a plain hit does not use. Compiling is much of a short script's time, so they get files of their
// own, which the core requires when it first uses one of their names. So none may be needed while the core loads.
import { resolve } from 'node:path';

const LAZY = {
  miss: [
    'call/\\w+/(asked-stat|differences|explain|location|log|record-files|recording|recover|used-files|wait)',
    'call/report/(listing|reruns)',
    'call/dependencies/(blocks|entry-files|file-list|hand-overs|primitives|run-record|seen-file)',
    'call/surroundings/(dates|hook|note|observe|process|sites)',
    'platform/stack',
    'disk/(file-lock|lease|lock-owner-file|observe|owner|run-log|watch-calls|watch-stats)',
    'key/preview',
    'call/dependencies/(descriptors|named-files|named-paths)',
    'call/outputs/watch',
    'disk/(glob|open-writes)',
    'releases/5c0090d/http',
    'store/(files/keys|files/usage-index|remove)',
    'releases/(index|adoption|\\w+/keys)',
    'wrap/(argument-guard|changes|earlier-keys|observed-run|program)',
  ],
  loops: ['wrap/loops/[\\w-]+', 'async/jobs'],
  outputs: ['call/outputs/restore', 'call/dependencies/scratch', 'disk/copy', 'wrap/own-ttl'],
  confirm: ['call/confirm/[\\w-]+', 'call/notes/keep', 'wrap/outdated/(count|listing|outdating|own-time)'],
  modes: ['call/report/unused-names', 'store/read-only'],
  web: [
    'http/(freshness/cache-control|options|request/patterns|request/request|body/text|types)',
    'store/(downloads|unpacked)',
  ],
};

const importsOf = new Map();

function isImportedBy(entry, id, context) {
  if (!importsOf.has(entry)) {
    const reached = new Set([resolve(entry)]);
    for (const each of reached)
      for (const next of context.getModuleInfo(each)?.importedIds ?? []) reached.add(next);
    importsOf.set(entry, reached);
  }
  return importsOf.get(entry).has(id);
}

/** The file that a module goes into, unless Rolldown may choose. */
export function chunkOf(id, context) {
  const path = id.replaceAll('\\', '/');
  const isIn = (name) => new RegExp(`src/(${LAZY[name].join('|')})\\.ts$`).test(path);
  const isCore = isImportedBy('src/index.ts', id, context);
  const isTracing = isImportedBy('src/identity/tracker.ts', id, context);
  return Object.keys(LAZY).find(isIn) ?? (isCore ? 'core' : isTracing ? 'tracing' : null);
}

export const lazyChunks = {
  name: 'lazy-chunks',
  renderChunk(code, { name: chunk }) {
    for (const name of ['core', 'tracing', ...Object.keys(LAZY)].includes(chunk) ? Object.keys(LAZY) : []) {
      const [variable, required] = [`require_${name}`, `require("./${name}.cjs")`];
      code = code
        .replace(`const ${variable} = ${required};`, `let ${variable};`)
        .replaceAll(`${variable}.`, `(${variable} ??= ${required}).`);
    }
    return code;
  },
};
