import { existsSync, mkdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { BoundedMap, getOrCreate } from '../objects/bounded-map.js';
import { attempt } from '../errors/errors.js';
import { sha256 } from '../text/text.js';

const MOST_ITEMS = 500;
/** A process holds this many times as many items as it saves. */
const HELD_PER_SAVED = 3;
const opened = new Map<string, Memo<unknown>>();
const readOnlyFolders = new Set<string>();

/** Facts that are slow to work out, kept between runs in one checksummed file. Losing it costs only time. */
export class Memo<T> {
  private items?: Map<string, T>;
  private unsaved = false;

  private constructor(
    private readonly path: string,
    private readonly capacity: number,
  ) {}

  static open<T>(dir: string, topic: string, capacity = MOST_ITEMS): Memo<T> {
    const path = join(dir, '.fetchkeep', `${topic}.memo`);
    return getOrCreate(opened, path, () => new Memo(path, capacity)) as Memo<T>;
  }

  /** What this process adds to the memos of a cache folder is not written there. */
  static leaveUnsaved(dir: string): void {
    readOnlyFolders.add(dir);
  }

  private load(): Map<string, T> {
    const text = attempt(() => readFileSync(this.path, 'utf8')) ?? '';
    const items = new BoundedMap<string, T>(this.capacity * HELD_PER_SAVED);
    if (text.slice(0, 64) === sha256(text.slice(64)))
      for (const [id, item] of JSON.parse(text.slice(64)) as [string, T][]) items.set(id, item);
    return items;
  }

  get(id: string): T | undefined {
    return (this.items ??= this.load()).get(id);
  }

  set(id: string, item: T): void {
    (this.items ??= this.load()).set(id, item);
    if (this.unsaved) return;
    this.unsaved = true;
    // Saved at exit, since the cache folder may not exist before the first entry is written.
    if (![...opened.values()].some((memo) => memo !== this && memo.unsaved))
      process.once('exit', () => opened.forEach((memo) => memo.save()));
  }

  private save(): void {
    const dir = dirname(dirname(this.path));
    if (!this.unsaved || readOnlyFolders.has(dir) || !existsSync(dir)) return;
    const text = JSON.stringify([...this.items!].slice(-this.capacity));
    const temp = `${this.path}.new`;
    try {
      mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
      // Two processes may write this at once. The checksum then fails, and the memo is started anew.
      writeFileSync(temp, sha256(text) + text, { mode: 0o600 });
      renameSync(temp, this.path);
    } catch {
      attempt(() => rmSync(temp));
    }
  }
}
