import { getOrCreate } from '../../objects/bounded-map.js';
import type { Objection } from '../types.js';
import { FileList } from './file-list.js';
import type { FileUse, SeenFile } from './seen-file.js';
import { UsedCalls } from './used-calls.js';
import { UsedFiles } from './used-files.js';

/** What one attempt at a function has used so far. */
export class Dependencies {
  readonly files = new UsedFiles();
  readonly calls = new UsedCalls();
  /** Why the run has used a result that may not be stored, such as a fallback. A failure stands under its call's key. */
  readonly flaws = new Map<string, string>();
  /** By its label, how each part of the surroundings stood that the run has used. */
  readonly surroundings = new Map<string, string>();
  onSurrounding?: () => void;
  /** Set if it has used something that cannot be recorded. */
  objection?: Objection;
  /** The same files as `files`, in the form that is cheap to hand to other runs. */
  readonly list = new FileList();
  /** The files that it read before it first called a limiter, and so for itself. They join `list` only if read again. */
  private readonly early = new FileList();
  private readonly earlyUses = new Map<string, FileUse[]>();
  /** How many more of its promises are searched for its first call of a limiter. 0 once that is found. */
  looksForLimiter?: number;
  hasMetLimiter = false;
  /** What was used in other contexts, and may have been for this run. */
  received?: Dependencies;

  get whyUncacheable(): string | undefined {
    return this.flaws.values().next().value ?? this.received?.whyUncacheable;
  }

  get isEmpty(): boolean {
    const { list, calls, surroundings, flaws, objection, received } = this;
    const size =
      this.earlyUses.size +
      list.files.size +
      list.blocks.size +
      calls.byFunction.size +
      surroundings.size +
      flaws.size;
    return size === 0 && !objection && received?.isEmpty !== false;
  }

  addFile(path: string, file: SeenFile): void {
    const { size } = this.files.seen;
    this.files.add(path, file);
    if (this.files.seen.size === size) return this.noteRepeat(path);
    const use: FileUse = [path, file];
    (this.looksForLimiter ? this.early : this.list).files.add(use);
    if (this.looksForLimiter) getOrCreate(this.earlyUses, path, () => []).push(use);
  }

  noteRepeat(path: string): void {
    for (const use of (!this.looksForLimiter && this.earlyUses.get(path)) || []) this.list.files.add(use);
  }

  private addAllButFiles(other: Dependencies): void {
    for (const call of other.calls.byFunction.values()) this.calls.add(call);
    for (const [label, state] of other.surroundings)
      if (!this.surroundings.has(label)) this.surroundings.set(label, state);
    if (other.flaws.size > 0) this.flaws.set('', this.whyUncacheable ?? other.whyUncacheable!);
    this.objection ??= other.objection;
  }

  addAll(other: Dependencies): void {
    for (const [path, file] of other.files.seen) this.addFile(path, file);
    this.addAllButFiles(other);
    if (other.received) this.receive(other.received);
  }

  receive(other: Dependencies, isThroughLimiter = false): void {
    this.received ??= new Dependencies();
    this.received.addAllButFiles(other);
    this.received.list.addAll(other.list);
    if (!isThroughLimiter || !other.hasMetLimiter) this.received.list.addAll(other.early);
  }

  /** A copy that does not grow as the run goes on. */
  frozen(): Dependencies {
    const copy = new Dependencies();
    copy.addAll(this);
    return copy;
  }
}
