import { chmodSync, mkdirSync, mkdtempSync, renameSync, statSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { reportStoreFailure } from '../call/report.js';
import type { Fresh } from '../call/types.js';
import { attempt, codeOf, FetchkeepError, messageOf } from '../errors.js';
import { digestPath, rememberDigest } from '../key/digest.js';
import { downloadPathOf } from '../manage/evict.js';
import { removeFile, renameWithRetries } from '../store/disk.js';
import type { Download } from '../store/head.js';
import type { Entry } from '../store/types.js';
import { statusError } from './errors.js';
import type { FileSink } from './file-sink.js';
import { type Host, HttpCall, loadNetwork } from './http-call.js';
import { shownUrl } from './request.js';
import type { HeaderList, HttpSettings, Outgoing } from './types.js';

const HEADERS: HeaderList = [
  ['accept', '*/*'],
  ['accept-encoding', 'identity'],
  ['user-agent', 'fetchkeep'],
];
const DISK_FAILURES = /^(ENOSPC|EDQUOT|EROFS|EACCES|EPERM|ENOENT|ENOTDIR|EEXIST|EFBIG|EIO)$/;

/** A response that goes to a file. Its value is the file's path. */
export class DownloadCall extends HttpCall<string> {
  private sink?: FileSink;
  /** Where the file goes once the cache folder has failed. */
  private refuge?: string;

  constructor(host: Host, settings: HttpSettings, request: Outgoing, args: unknown[]) {
    super('download', host, settings, request, args);
  }

  async decode({ head }: Entry): Promise<string> {
    const { downloads, folder } = this.owner.shelf;
    const download = head.meta.download!;
    const path = downloads.pathOf(this.key, download);
    // Before the check, so that nothing evicts the file in between.
    downloads.pin(path);
    const digest = await digestPath(folder.root, path);
    if (digest !== download.sha256 || digest !== (this.settings.sha256 ?? digest))
      throw new Error('The stored file is not the one that is wanted');
    return path;
  }

  async run(expired: Entry | undefined): Promise<Fresh<string>> {
    const { downloads, folder } = this.owner.shelf;
    if (this.refuge) return this.transfer(join(this.refuge, '.part'), undefined);
    try {
      const partial = downloads.partialOf(this.key);
      const unlock = folder.tryLock(partial.lock);
      // Only where the store's own lock is missing can someone else be at the partial file.
      return await this.transfer(unlock ? partial.path : folder.tempPath(), expired).finally(unlock);
    } catch (error) {
      if (!DISK_FAILURES.test(codeOf(error) ?? '')) throw error;
      attempt(() => this.sink?.discard());
      reportStoreFailure(this, error);
      this.refuge = mkdtempSync(join(tmpdir(), 'fetchkeep-'));
      return this.run(undefined);
    }
  }

  private async transfer(partialPath: string, expired: Entry | undefined): Promise<Fresh<string>> {
    const { request, settings } = this;
    const network = await loadNetwork();
    const storedPath = expired && (await this.decode(expired).catch(() => undefined));
    const stored = storedPath ? this.unpack(expired).reply : undefined;
    const conditions = network.conditionsFor(request, stored);
    const sink = (this.sink =
      this.sink?.path === partialPath ? this.sink : new network.FileSink(partialPath, request.url));
    try {
      await sink.open();
      const { reply, failure } = await new network.Transfer(request, settings).run(sink, HEADERS, conditions);
      if (reply.status === 304 && storedPath && stored && conditions.length > 0) {
        sink.discard();
        return {
          ...network.freshnessOf(request, stored, reply),
          value: storedPath,
          confirmed: expired,
          encode: () => this.pack(stored, Buffer.alloc(0)),
        };
      }
      if (failure) throw statusError(request, reply, failure);
    } catch (error) {
      await sink.suspend();
      this.resumable = sink.size;
      throw error;
    }
    const reply = sink.reply!;
    const { mayStore, ...freshness } = network.freshnessOf(request, reply);
    const placed = await this.place(sink, { file: sink.file, size: sink.size, sha256: await sink.finish() });
    const refusal = this.refuge
      ? 'the cache failed'
      : mayStore || settings.ttl !== 'headers'
        ? undefined
        : 'the server forbids storing it';
    return { ...freshness, ...placed, encode: async () => refusal ?? this.pack(reply, Buffer.alloc(0)) };
  }

  private async place(sink: FileSink, download: Download): Promise<Omit<Fresh<string>, 'encode'>> {
    const { shelf } = this.owner;
    const { downloads, store, folder } = shelf;
    const expected = this.settings.sha256 ?? download.sha256;
    if (download.sha256 !== expected) {
      sink.discard();
      const url = shownUrl(this.request.url);
      const message = `${url} has the SHA-256 ${download.sha256}, not ${expected}, and was not kept. If the file was updated on purpose, update \`sha256\`.`;
      throw new FetchkeepError('CHECKSUM_MISMATCH', message, { url, expected, found: download.sha256 });
    }
    if (this.refuge) {
      renameSync(sink.path, join(this.refuge, download.file));
      return { value: join(this.refuge, download.file) };
    }
    const earlier = downloadPathOf(shelf, this, await store.head(this).catch(() => undefined));
    const path = await downloads.place({ name: this.name, key: this.key }, download, sink.path);
    rememberDigest(folder.root, path, download.sha256);
    const afterSave = async (isStored: boolean): Promise<void> => {
      await downloads.sweepIfDue(store);
      const unused = isStored ? earlier : path;
      if (unused !== undefined && earlier !== path) downloads.release(unused);
    };
    return { value: path, meta: { download }, afterSave };
  }
}

/** Copies a download to the user's path or into their folder. A copy that is already there is left alone. */
export async function copyTo(cacheDir: string, path: string, to: string): Promise<string> {
  const isFolder = /[\\/]$/.test(to) || attempt(() => statSync(to).isDirectory());
  const target = isFolder ? resolve(to, basename(path)) : resolve(to);
  const sameSize = attempt(() => statSync(target).size === statSync(path).size);
  if (sameSize && (await digestPath(cacheDir, target)) === (await digestPath(cacheDir, path))) return target;
  const temp = join(dirname(target), `.fetchkeep-${crypto.randomUUID()}.tmp`);
  try {
    mkdirSync(dirname(target), { recursive: true });
    writeFileSync(temp, '');
    // The copy is the user's own file, so it gets the usual permissions rather than the cache's.
    const { mode } = statSync(temp);
    await copyFile(path, temp);
    chmodSync(temp, mode);
    await renameWithRetries(temp, target);
    return target;
  } catch (cause) {
    attempt(() => removeFile(temp));
    throw new FetchkeepError(
      'INVALID_OPTION',
      `The download cannot be copied to ${target} (${messageOf(cause)}). It is at ${path}. Choose another \`to\`.`,
      { option: 'to', path: target, cause },
    );
  }
}
