// Copies what a run has made into one file, which then belongs to its entry as a download does.
import { createHash, randomUUID } from 'node:crypto';
import { type BigIntStats, linkSync, readFileSync, renameSync } from 'node:fs';
import { relative, sep } from 'node:path';
import { quietly, type Steps, wait } from '../../async/steps.js';
import { readRange, writeNew } from '../../disk/copy.js';
import { withOpenFile } from '../../disk/descriptors.js';
import { digestPath, SMALL_BYTES, stampOf } from '../../disk/digest.js';
import { linkState, plainState, stateOf, statOf } from '../../disk/file-state.js';
import { PRIVATE_FILE, removeFile } from '../../disk/file-system.js';
import { Memo } from '../../disk/memo.js';
import { stillBeingWritten } from '../../disk/open-writes.js';
import { attempt } from '../../errors/errors.js';
import type { Download, Meta, OutputFile, Outputs } from '../../store/header.js';
import { type FunctionRecord, updateRecord } from '../notes/record.js';
import type { Call } from '../types.js';
import { nameOfOutput } from './restore.js';
import type { Made, OutputWatch } from './watch.js';

/** In a store that other machines use, outputs up to this size lie in the entry itself, so that they get there. */
const MOST_INLINE = 4 << 20;

export interface Pack {
  meta: Pick<Meta, 'outputs' | 'download'>;
  /** Where the contents wait until the entry is written. */
  temp?: string;
}

/** The same contents take their space once, however many entries have them. */
function* shareSpace({ cache }: Call<unknown>, temp: string, { sha256, size }: Download): Steps<void> {
  const { root } = cache.storage.folder;
  const twin = size > SMALL_BYTES && Memo.open<string>(root, 'outputs-1', 5000).get(sha256);
  if (!twin || (yield* stateOf(root, twin, 'content')) !== sha256) return;
  // Not every file system has hard links.
  attempt(() => {
    linkSync(twin, `${temp}.tmp`);
    renameSync(`${temp}.tmp`, temp);
  });
}

/** Lists the files, and appends each content once. */
function* listAndCopy(
  call: Call<unknown>,
  all: Made[],
  append: (chunk: Buffer) => void,
): Steps<Outputs['declared']> {
  const copied = new Set<string>();
  function* describe(path: string, stats: BigIntStats): Steps<[string, number?, number?]> {
    if (!stats.isFile()) return [stats.isSymbolicLink() ? linkState(path) : plainState('kind', stats)];
    const [digest, size] = [yield* digestPath(call.cache.storage.folder.root, path), Number(stats.size)];
    if (!copied.has(digest)) yield* readRange(path, 0, size, append);
    copied.add(digest);
    if (stampOf(stats) !== attempt(() => stampOf(statOf(path)!)))
      throw new Error(`its output ${relative('', path)} changed while it was being stored`);
    return [digest, size, Number(stats.mode) & 0o777];
  }
  const listed: Outputs['declared'] = [];
  for (const { declared, made, untouched } of all) {
    const below = (path: string): string => relative(declared, path).replaceAll(sep, '/');
    const files = untouched.map((path): OutputFile => [below(path), 'kind file']);
    for (const [path, stats] of made) files.push([below(path), ...(yield* describe(path, stats))]);
    listed.push([nameOfOutput(call, declared), files]);
  }
  return listed;
}

/** Only a run that finds files in its folder shows that it empties it. So the function's record says so for all its entries. */
function* noteEmptied({ cache }: Call<unknown>, all: Made[]): Steps<void> {
  const shown = all.flatMap(({ isEmptied }) => isEmptied ?? []);
  const [empties, known] = [shown.includes(true), yield* cache.earlierRecord()];
  if (shown.length === 0 || empties === (known.emptiesOutputs === true)) return;
  const edit = (record: FunctionRecord): boolean => ((record.emptiesOutputs = empties), true);
  edit(known);
  yield* wait(quietly(() => updateRecord(cache.storage.store, cache.name, edit)));
}

function* findFinished(watch: OutputWatch): Steps<Made[]> {
  const { cache } = watch.computation.call;
  const all = watch.findMade();
  yield* noteEmptied(watch.computation.call, all);
  const [open] = yield* stillBeingWritten(all.flatMap(({ made }) => [...made.keys()]));
  if (open)
    throw new Error(
      `its output ${relative('', open)} was still open for writing. Close it before the function returns`,
    );
  for (const { declared } of all.filter(({ made }) => made.size === 0))
    cache.warn(
      'OUTPUT_NOT_MADE',
      `it did not make its output ${relative('', declared) || '.'}, so a hit cannot put that back. Check the path in \`outputs\`.`,
    );
  // What a child found there already may be what it would otherwise have made, so a hit needs it to be still there.
  return watch.findMade().map((each) => (watch.mayWriteUnseen ? each : { ...each, untouched: [] }));
}

export function* packOutputs(watch: OutputWatch): Steps<Pack> {
  const { call } = watch.computation;
  const { store, folder, downloads } = call.cache.storage;
  const all = yield* findFinished(watch);
  const temp = folder.tempPath(downloads.makeWork());
  const hash = createHash('sha256');
  let [declared, size]: [Outputs['declared'], number] = [[], 0];
  let pack: Pack | undefined;
  try {
    yield* withOpenFile(
      writeNew(temp, PRIVATE_FILE, function* (append) {
        declared = yield* listAndCopy(call, all, (chunk) => {
          append(chunk);
          hash.update(chunk);
          size += chunk.length;
        });
      }),
    );
    if (size <= (store.shared ? MOST_INLINE : 0))
      return { meta: { outputs: { declared, data: readFileSync(temp, 'base64') } } };
    // Two states of one call must not share a path, since either may be removed.
    const download = { file: `outputs-${randomUUID().slice(0, 8)}`, sha256: hash.digest('hex'), size };
    yield* shareSpace(call, temp, download);
    return (pack = { meta: { outputs: { declared }, download }, temp });
  } finally {
    if (!pack) removeFile(temp);
  }
}

/** Puts the contents where the entry says that they are, and gives that path. */
export function placePack(call: Call<unknown>, { meta: { download }, temp }: Pack): string | undefined {
  if (!download) return undefined;
  const { downloads, folder } = call.cache.storage;
  const path = downloads.keep({ name: call.name, key: call.key }, download, temp!);
  if (download.size > SMALL_BYTES) Memo.open(folder.root, 'outputs-1', 5000).set(download.sha256, path);
  return path;
}
