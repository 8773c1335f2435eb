import { closeSync, constants, existsSync, openSync, readSync, statSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { isAbsent, isWritable, listFolder, removeFile } from '../../disk/file-system.js';
import { type Folder, portableName } from '../../disk/folder.js';
import { isOutOfReach } from '../../disk/skip.js';
import { attempt } from '../../errors/errors.js';
import { eager, runEagerly, type Steps, wait } from '../../async/steps.js';
import { sha256 } from '../../text/text.js';
import { checksum } from '../header.js';
import type { Cursor, Ref, Store, Usage } from '../types.js';

interface State extends Usage {
  /** How many bytes of the journal are already in the totals. */
  counted: number;
  /** Where the next candidate starts in the queue. */
  cursor: number;
  /** The cache folder's link count, which falls when someone deletes a function's folder by hand. */
  links: number;
}

const STATE_BYTES = 48;
const CHANGE_BYTES = 16;
const buffer = Buffer.allocUnsafeSlow(4096);

function withFile<T>(path: string, flags: string | number, work: (fd: number) => T): T | undefined {
  let fd: number;
  try {
    fd = openSync(path, flags);
  } catch (error) {
    // A file that is out of reach is replaced by the next scan.
    if (isAbsent(error) || isOutOfReach(error)) return undefined;
    throw error;
  }
  try {
    return work(fd);
  } finally {
    closeSync(fd);
  }
}

function readAt(path: string, position: number, length: number): Buffer | undefined {
  return withFile(path, 'r', (fd) => buffer.subarray(0, readSync(fd, buffer, 0, length, position)));
}

function packNumbers(numbers: number[]): Buffer {
  const bytes = Buffer.allocUnsafe(numbers.length * 8);
  numbers.forEach((number, index) => bytes.writeDoubleLE(number, index * 8));
  return bytes;
}

function packState({ entries, bytes, counted, cursor, links }: State): Buffer {
  const numbers = [entries, bytes, counted, cursor, links];
  return packNumbers([...numbers, checksum(packNumbers(numbers))]);
}

function readState(path: string): State | undefined {
  const bytes = readAt(`${path}.queue`, 0, STATE_BYTES);
  if (bytes?.length !== STATE_BYTES || bytes.readDoubleLE(40) !== checksum(bytes.subarray(0, 40)))
    return undefined;
  return {
    entries: bytes.readDoubleLE(0),
    bytes: bytes.readDoubleLE(8),
    counted: bytes.readDoubleLE(16),
    cursor: bytes.readDoubleLE(24),
    links: bytes.readDoubleLE(32),
  };
}

function writeState(path: string, state: State): void {
  withFile(`${path}.queue`, 'r+', (fd) => writeSync(fd, packState(state), 0, STATE_BYTES, 0));
}

/**
 * The totals and the eviction order of the file store, kept so that a bounded write need not list every file.
 *
 * A scan writes the totals and a queue of all entries, oldest first. An entry in the queue that has not been used
 * since the scan is still the least recently used, so the next scan is due only when the queue runs out. Writers
 * append their changes of count and size to a journal, which needs no lock.
 */
export class UsageIndex {
  private chosenRoot?: string;

  constructor(
    private readonly folder: Folder,
    private readonly list: Store['list'],
  ) {}

  /** Where the usual folder belongs to another user, this one keeps an index of their own. */
  private get root(): string {
    if (this.chosenRoot !== undefined) return this.chosenRoot;
    const usual = join(this.folder.internal, 'usage');
    return (this.chosenRoot =
      existsSync(usual) && !isWritable(usual) ? `${usual}-${process.getuid?.() ?? ''}` : usual);
  }

  private pathOf(name: string | undefined): string {
    return join(this.root, name === undefined ? 'all' : sha256(portableName(name)).slice(0, 24));
  }

  /** A cache that nobody has bounded keeps no index. */
  isKept(): boolean {
    return existsSync(this.root);
  }

  note(name: string, entries: number, bytes: number): void {
    if (!this.isKept()) return;
    for (const path of [this.pathOf(undefined), this.pathOf(name)]) {
      if (!existsSync(`${path}.journal`)) continue;
      attempt(() =>
        withFile(`${path}.journal`, constants.O_WRONLY | constants.O_APPEND, (fd) =>
          writeSync(fd, packNumbers([entries, bytes])),
        ),
      );
    }
  }

  /** Drops the index, so that the next bounded write scans the store. */
  forget(): void {
    for (const file of listFolder(this.root)) {
      if (/\.(queue|journal)$/.test(file.name)) removeFile(join(this.root, file.name));
    }
  }

  private *scan(name: string | undefined): Steps<State> {
    const path = this.pathOf(name);
    removeFile(`${path}.queue`);
    // The journal starts first: a write during the scan may count twice, but cannot go uncounted.
    yield* wait(this.folder.write(`${path}.journal`, []));
    const [lines, uses]: [string[], number[]] = [[], []];
    let bytes = 0;
    yield* wait(
      this.list(name, (page) => {
        for (const entry of page) {
          lines.push([entry.key, entry.usedAt, `${portableName(entry.name)}\n`].join(' '));
          uses.push(entry.usedAt);
          bytes += entry.size;
        }
      }),
    );
    const state = {
      entries: lines.length,
      bytes,
      counted: 0,
      cursor: STATE_BYTES,
      links: statSync(this.folder.root).nlink,
    };
    const order = Uint32Array.from(uses.keys()).sort((a, b) => uses[a]! - uses[b]!);
    const queue = Array.from(order, (index) => lines[index]).join('');
    yield* wait(this.folder.write(`${path}.queue`, [packState(state), Buffer.from(queue)]));
    return state;
  }

  readonly usage = eager(function* (this: UsageIndex, name: string | undefined): Steps<Usage> {
    const path = this.pathOf(name);
    const state = readState(path);
    // Once the journal is several times as long as the cache, a new scan adds little to the cost of each write.
    // It empties the journal, and corrects totals that a crash left wrong.
    if (!state || state.counted > CHANGE_BYTES * (4 * state.entries + 1000)) return yield* this.scan(name);
    const links = statSync(this.folder.root).nlink;
    if (links < state.links) return yield* this.scan(name);
    state.links = links;
    for (let more = true; more;) {
      const changes = readAt(`${path}.journal`, state.counted, buffer.length);
      if (!changes || changes.length % CHANGE_BYTES !== 0) return yield* this.scan(name);
      for (let at = 0; at < changes.length; at += CHANGE_BYTES) {
        state.entries += changes.readDoubleLE(at);
        state.bytes += changes.readDoubleLE(at + 8);
      }
      state.counted += changes.length;
      more = changes.length === buffer.length;
    }
    if (!Number.isSafeInteger(state.entries) || state.entries < 0 || !(state.bytes >= 0))
      return yield* this.scan(name);
    writeState(path, state);
    return state;
  });

  leastUsed(name: string | undefined, usedAt: (ref: Ref) => number | undefined): Cursor {
    const path = this.pathOf(name);
    let isScanned = false;
    function* next(index: UsageIndex): Steps<{ value?: Ref }> {
      for (;;) {
        const state = readState(path);
        const text = state && readAt(`${path}.queue`, state.cursor, 256)?.toString('latin1');
        const [line, key, queuedAt, folder] = /^([0-9a-f]{64}) (\S+) (\S+)\n/.exec(text ?? '') ?? [];
        if (state && line && key && folder) {
          writeState(path, { ...state, cursor: state.cursor + line.length });
          if (usedAt({ name: folder, key }) === Number(queuedAt)) return { value: { name: folder, key } };
        } else if (isScanned) {
          return {};
        } else {
          yield* index.scan(name);
          isScanned = true;
        }
      }
    }
    return { next: () => runEagerly(next(this)) };
  }
}
