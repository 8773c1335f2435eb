// A bucket as a store, for the commands that inspect and clear it. Calls never use it directly.
import { FetchkeepError } from '../../errors/errors.js';
import { bytesOf } from '../../objects/shapes.js';
import { EntryHeader, toEntry } from '../header.js';
import { callKeyOf, earlierRefs } from '../states.js';
import type { Cursor, Entry, Listed, NoteKind, Ref, RemoteFiles, Store } from '../types.js';
import type { Awaitable } from '../../async/steps.js';
import { type Bucket, openBucket } from './bucket.js';
import { entriesOf, entryPath, filePath, FILES, recordPath, refOf } from './layout.js';

/** A file goes up before its entry, so one that no entry names may be part of a push that is under way. */
const ORPHAN_LIFE_MS = 86_400_000;

const pathOfFile = ({ name, key }: Ref, header: EntryHeader | undefined): string | undefined =>
  header?.meta.download && filePath({ name, key: callKeyOf({ key, header }) }, header.meta.download);

export class S3Store implements Store {
  readonly label: string;
  readonly maxBytes = 4e9;
  readonly shared = true;
  readonly expires = false;
  readonly bucket: Bucket;
  /** The small entries of the page that is being listed. The request for a header has brought them whole. */
  private readonly whole = new Map<string, Buffer>();

  readonly remoteFiles: RemoteFiles = {
    urlOf: (ref, header) => `${this.label}/${pathOfFile(ref, header)}`,
    check: (ref, header) => this.bucket.call('download', pathOfFile(ref, header)!, header.meta.download!),
    sweep: (dryRun, isAll) => this.sweep(dryRun, isAll),
  };

  constructor(url: string) {
    this.label = url;
    this.bucket = openBucket(url);
  }

  read(ref: Ref): Awaitable<Entry | undefined> {
    const bytes = this.whole.get(ref.key);
    return bytes ? toEntry(ref.key, bytes) : this.bucket.read(ref);
  }

  private async readHeader({ name, key }: Ref, isListed: boolean): Promise<EntryHeader | undefined> {
    const found = await this.bucket.call('head', { name, key });
    const header = found && EntryHeader.tryParse(bytesOf(found.bytes), key);
    if (!header || found.size !== header.bytes.length + header.bodyLength) return undefined;
    if (isListed && found.size === found.bytes.length) this.whole.set(key, bytesOf(found.bytes));
    return header;
  }

  header(ref: Ref): Promise<EntryHeader | undefined> {
    return this.readHeader(ref, false);
  }

  async list(name: string | undefined, onPage: (page: Listed[]) => Awaitable<unknown>): Promise<void> {
    for await (const objects of this.bucket.pages(entriesOf(name))) {
      const listing = objects.map(async ({ path, size, modifiedAt: usedAt }): Promise<Listed[]> => {
        const ref = refOf(path);
        if (!ref || path !== entryPath(ref)) return [];
        const header = await this.readHeader(ref, true);
        const isOwn = header && entriesOf(header.meta.name) === entriesOf(ref.name);
        return [
          isOwn
            ? { ...ref, name: header.meta.name, size: header.size, usedAt, header }
            : { ...ref, size, usedAt },
        ];
      });
      await onPage((await Promise.all(listing)).flat());
      this.whole.clear();
    }
  }

  async remove(ref: Ref & { header?: EntryHeader }): Promise<void> {
    await this.bucket.call('remove', entryPath(ref));
    const file = pathOfFile(ref, ref.header);
    if (file) await this.bucket.call('remove', file);
  }

  private async sweep(dryRun: boolean, isAll: boolean): Promise<number> {
    let count = 0;
    for await (const objects of this.bucket.pages(FILES)) {
      const sweeping = objects.map(async ({ path, modifiedAt }) => {
        const call = path.at(-17) === '-' ? refOf(path) : undefined;
        if (!call || (!isAll && Date.now() - modifiedAt < ORPHAN_LIFE_MS)) return;
        for (const ref of [call, ...earlierRefs(call)])
          if (pathOfFile(ref, await this.header(ref)) === path) return;
        count++;
        if (!dryRun) await this.bucket.call('remove', path);
      });
      await Promise.all(sweeping);
    }
    return count;
  }

  async readNote(name: string, kind: NoteKind): Promise<string | undefined> {
    const found = kind === 'record' ? await this.bucket.call('get', recordPath(name)) : undefined;
    return found && bytesOf(found.bytes).toString();
  }

  /** Each machine has marks and TTLs of its own. */
  async writeNote(name: string, kind: NoteKind, text: string | undefined): Promise<void> {
    if (kind === 'record' && text) await this.bucket.call('put', recordPath(name), Buffer.from(text));
  }

  /** Nothing in a bucket rests on a lock. */
  tryLock(): () => void {
    return () => undefined;
  }

  touch(): void {}
  compact(): void {}

  private refuse(): never {
    throw new FetchkeepError('INVALID_OPTION', `Only push and pull move entries to and from ${this.label}.`);
  }

  write = (): never => this.refuse();
  renew = (): never => this.refuse();
  usage = (): never => this.refuse();
  leastUsed = (): Cursor => this.refuse();
}
