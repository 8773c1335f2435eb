// Native code, workers and child processes read where that cannot be observed. So the files that a run's texts name
// count as read, but for those that have changed by its end: it has written them.
import { dirname, extname, join, relative, resolve } from 'node:path';
import { logOf, stampOf } from '../../disk/digest.js';
import { globState, MISSING, statOf } from '../../disk/file-state.js';
import { filesMatching, MOST_MATCHES } from '../../disk/glob.js';
import { projectOf } from '../../disk/project.js';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import type { NativeUse } from '../../identity/identity.js';
import { getOrCreate } from '../../objects/bounded-map.js';
import type { Computation } from '../run/computation.js';
import type { Call } from '../types.js';
import { addFile, dependenciesOf, outside } from './dependencies.js';
import { fillingsOf, looksLikeFile, type NamedPath, pathNamedBy, wordsIn } from './named-paths.js';
import { primitivesIn } from './primitives.js';
import { type NativeFiles, seeFile } from './seen-file.js';
import { isIgnored, isTracked, isWithin } from './tracked-paths.js';
import type { UsedFiles } from './used-files.js';

/** In a large table among the arguments, only so many texts are looked at. */
const MOST_TEXTS = 20_000;
/** Code counts by its syntax, and a script's own path is in many a captured value. */
const CODE = /\.[cm]?[jt]sx?$/;
/** A file that a command appends to. */
const APPENDED = /(?:>>|\btee +-a)\s*(?:"([^"]+)"|'([^']+)'|([^\s;|&)]+))/g;
const DATABASE = /\.(db3?|sqlite3?|duckdb|ddb)$/i;
/** Where nothing in a function sounds like this, a file that changes was changed by someone else. */
const WRITES =
  /\b(insert|update|delete|copy|export|drop|alter|vacuum|create +\w|replace +into)|write|sink|save|store|output|dump|to_?(file|csv|parquet|json|ipc)|worker|postMessage|\.(run|exec|send)\b/i;

/** For each function: the guesses that have turned out to be its outputs. To list those at each call would be quadratic. */
const outputGuesses = new WeakMap<object, Set<string>>();

/** Changes when a file does, or a database's log. Nothing for a missing file. */
function signatureOf(path: string): string | undefined {
  const stats = statOf(path);
  const log = logOf(path, stats);
  const logged = log && statOf(log);
  return stats && stampOf(stats) + (logged ? ` ${logged.size},${logged.mtimeNs}` : '');
}

interface Named extends NamedPath {
  /** For all but a file. */
  glob?: string;
  paths: string[];
  /** Whether it counts that the file is missing. A run that does not catch errors has not tried to read it. */
  countsIfMissing: boolean;
}

class NamedFiles {
  private readonly call: Call<unknown>;
  private readonly files: UsedFiles;
  private readonly project: string;
  private readonly cacheDir: string;
  private readonly named = new Map<string, Named>();
  /** Each file's signature when it was first named. */
  private readonly before = new Map<string, string | undefined>();
  private readonly databases = new Set<string>();
  private readonly logs = new Set<string>();
  private hasTexts = false;
  private mayWrite = false;
  private hasEnded = false;
  private settled?: NativeFiles;

  constructor(call: Call<unknown>, files: UsedFiles) {
    this.call = call;
    this.files = files;
    this.project = projectOf(call.asFunction!.scriptFolder);
    this.cacheDir = call.cache.storage.folder.root;
  }

  private add(found: NamedPath, countsIfMissing: boolean): void {
    const path = resolve(found.given);
    const { cache, settings } = this.call;
    if (this.named.has(path) || isIgnored(settings, path)) return;
    if (found.kind === 'guess' && outputGuesses.get(cache)?.has(path)) return;
    const glob =
      found.kind === 'file' ? undefined : found.kind === 'folder' ? join(found.given, '**') : found.given;
    const paths = glob ? filesMatching(resolve(glob), this.cacheDir) : [path];
    if (paths.length > MOST_MATCHES)
      return cache.warn(
        'UNTRACKED',
        `it names ${found.given}, which has too many files to follow. Mark what it reads there with file(), and add ignore: [file(…)] for the folder if it only writes there.`,
        path,
      );
    this.settled = undefined;
    this.named.set(path, { ...found, glob, paths, countsIfMissing });
    for (const each of paths) if (!this.before.has(each)) this.before.set(each, signatureOf(each));
  }

  /** A child's command shows what was joined, so nothing need be guessed for one. */
  addTexts(uses: NativeUse[], mayGuess: boolean): void {
    if (this.hasTexts) return;
    this.hasTexts = true;
    const sources = uses.map((use) => use.source());
    const catches = sources.some((source) => /\b(catch|allSettled)\b/.test(source));
    const given = new Set<string>();
    for (const value of primitivesIn(this.call.args)) if (given.add(String(value)).size === MOST_TEXTS) break;
    const [pieces, texts] = [[...given], uses.flatMap((use) => use.texts()).slice(0, MOST_TEXTS)];
    this.mayWrite ||= [...pieces, ...texts.map(({ text }) => text), ...sources].some((text) =>
      WRITES.test(text),
    );
    const [whole, joined] = [[] as NamedPath[], [] as NamedPath[]];
    const tried = new Set<string>();
    for (const { text, isJoined } of [...texts, ...pieces.map((text) => ({ text, isJoined: false }))]) {
      for (const word of wordsIn(text)) {
        const { filled, guesses } = fillingsOf(word, pieces);
        for (const each of mayGuess ? [...filled, ...guesses] : filled) {
          if (tried.has(each) || CODE.test(each)) continue;
          tried.add(each);
          const found = pathNamedBy(each, '', this.project, guesses.includes(each));
          if (found) (isJoined ? joined : whole).push(found);
        }
      }
    }
    // A folder that other paths are joined from is not read as a whole.
    const inner = [
      ...this.named.keys(),
      ...joined.flatMap(({ given, kind }) => (kind !== 'file' || statOf(given) ? resolve(given) : [])),
    ];
    const isStart = (path: string): boolean => inner.some((other) => other !== path && isWithin(other, path));
    for (const found of [...joined, ...whole])
      if (found.kind !== 'folder' || !isStart(resolve(found.given))) this.add(found, catches);
  }

  addCommand([cwd = '', program = '', ...words]: string[]): void {
    this.mayWrite = true;
    for (const [, ...targets] of [program, ...words].join(' ').matchAll(APPENDED))
      this.logs.add(resolve(cwd, targets.join('')));
    // A program without a folder is looked for in the PATH.
    for (const word of [...(/[\\/]/.test(program) ? [program] : []), ...words].flatMap((text) =>
      wordsIn(text, true),
    )) {
      const found = pathNamedBy(word, cwd, this.project);
      if (found) this.add(found, true);
    }
  }

  addDatabase(path: string): void {
    this.databases.add(path);
    this.add({ given: path, kind: 'file' }, false);
  }

  private isChanged(path: string): boolean {
    return signatureOf(path) !== this.before.get(path);
  }

  /** The files of a name that are inputs. In a folder that the run writes to, those of the same type are other calls' outputs, unless it has listed the folder. */
  private inputsOf(
    { kind, glob, paths, countsIfMissing }: Named,
    changed: string[],
    found: NativeFiles,
  ): string[] {
    if (!glob)
      return paths.filter((path) => this.before.get(path) ?? (countsIfMissing && looksLikeFile(path)));
    const path = resolve(glob);
    const isExact = kind === 'glob' || this.files.hasListed(dirname(path));
    const ends = isExact ? [] : [...new Set(changed.map((each) => extname(each)))];
    const except = isExact ? changed.map((each) => relative(path, each)) : ends.map((end) => `*${end}`);
    if (
      kind !== 'guess' &&
      (kind === 'folder' || paths.length > 0 || (countsIfMissing && looksLikeFile(glob)))
    )
      found.used.push({ given: glob, look: 'glob', state: globState(path, paths, except), except });
    const inputs = paths.filter((each) => !ends.includes(extname(each)));
    if (kind === 'guess' && changed.length > 0 && inputs.length === 0)
      getOrCreate(outputGuesses, this.call.cache, () => new Set<string>()).add(path);
    return inputs;
  }

  /** The run's own call asks at its end, and its callers get that answer later. A call that shares a queue with it may ask earlier. */
  settle(listing: object): NativeFiles {
    if (this.settled && (this.hasEnded || listing !== this.call)) return this.settled;
    this.hasEnded = listing === this.call;
    const found: NativeFiles = { used: [], written: [] };
    for (const named of this.named.values()) {
      const { glob, given, paths } = named;
      const spelt = (path: string): string =>
        glob ? (resolve(given) === given ? path : relative('', path)) : given;
      const now = glob ? filesMatching(resolve(glob), this.cacheDir) : paths;
      const changed = [...new Set([...paths, ...now])].filter((path) => this.isChanged(path));
      const isDatabase = (path: string): boolean => this.databases.has(path) || DATABASE.test(path);
      const own = changed.filter(
        (path) => this.mayWrite || isDatabase(path) || (!glob && !this.before.get(path)),
      );
      for (const path of own)
        found.written.push({
          given: spelt(path),
          kind: isDatabase(path)
            ? 'database'
            : this.logs.has(path) || extname(path) === '.log'
              ? 'log'
              : 'file',
          stamp: this.before.get(path),
        });
      const [isOwn, isChanged] = [new Set(own), new Set(changed)];
      for (const path of this.inputsOf(named, own, found)) {
        if (isOwn.has(path) || !isTracked(path, this.project)) continue;
        const seen = isChanged.has(path)
          ? { given: spelt(path), look: 'content' as const, stamp: MISSING }
          : seeFile(this.cacheDir, spelt(path), 'content');
        if (seen) found.used.push(seen);
      }
    }
    return (this.settled = found);
  }
}

/** By the record of an attempt. */
const namedFiles = new WeakMap<object, NamedFiles>();
let count = 0;

function namedFilesOf(computation: Computation): NamedFiles | undefined {
  const record = dependenciesOf(computation);
  if (!record || computation.call.settings.trackFiles === false) return undefined;
  const make = (): NamedFiles => {
    const files = new NamedFiles(computation.call, record.files);
    const native = (listing: object): NativeFiles => files.settle(listing);
    addFile(computation, `\0named ${count++}`, 'kind', false, () => ({ given: '', look: 'kind', native }));
    return files;
  };
  // Code outside any call has no end at which all its commands could be settled.
  return computation === outside.run ? make() : getOrCreate(namedFiles, record, make);
}

const usesOf = ({ call }: Computation): NativeUse[] =>
  call.asFunction!.identities.flatMap((identity) => identity.nativeUse?.() ?? []);

/** Called before a function runs. */
export function nameFiles(computation: Computation): void {
  unobserved(() =>
    attempt(() => {
      const uses = usesOf(computation);
      if (uses.some(({ isReached }) => isReached)) namedFilesOf(computation)?.addTexts(uses, true);
    }),
  );
}

/** The run is about to start a child with this command, or to use this database of `node:sqlite`. */
export function onNativeAccess(computation: Computation, access: 'command' | 'connect', given: string): void {
  const { asFunction } = computation.call;
  if (
    access === 'connect' &&
    (computation === outside.run || !isTracked(given, projectOf(asFunction!.scriptFolder)))
  )
    return;
  const files = namedFilesOf(computation);
  if (access === 'command') files?.addCommand(JSON.parse(given) as string[]);
  else files?.addDatabase(given);
  if (computation !== outside.run) files?.addTexts(usesOf(computation), false);
}
