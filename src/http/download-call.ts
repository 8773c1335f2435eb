import { mkdirSync, mkdtempSync, renameSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { reportStoreFailure } from '../call/report.js';
import type { Computed } from '../call/types.js';
import { digestPath, hashFile, rememberDigest } from '../disk/digest.js';
import { attempt, codeOf, FetchkeepError, messageOf } from '../errors.js';
import { runAsync } from '../steps.js';
import type { Download } from '../store/header.js';
import { downloadPathOf } from '../store/remove.js';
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

/** A temp folder for downloads while the cache folder fails. It is never removed, since its paths were handed out. */
let fallbackFolder: string | undefined;

/** A response that goes to a file. Its value is the file's path. */
export class DownloadCall extends HttpCall<string> {
  private sink?: FileSink;
  private temp?: string;
  private cacheHasFailed = false;

  constructor(host: Host, settings: HttpSettings, request: Outgoing, args: unknown[]) {
    super('download', host, settings, request, args);
  }

  async decode({ header }: Entry): Promise<string> {
    const { downloads, folder } = this.cache.storage;
    const download = header.meta.download!;
    const path = downloads.pathOf(this.key, download);
    // Before the check, so that nothing evicts the file in between.
    downloads.pin(path);
    const digest = await runAsync(digestPath(folder.root, path));
    if (digest !== download.sha256 || digest !== (this.settings.sha256 ?? digest))
      throw new Error('The stored file is not the one that is wanted');
    return path;
  }

  /** The same for every attempt, so that one can resume another. */
  private tempName(): string {
    return (this.temp ??= basename(this.cache.storage.folder.tempPath()));
  }

  async run(expired: Entry | undefined): Promise<Computed<string>> {
    const { downloads, folder } = this.cache.storage;
    try {
      if (this.cacheHasFailed) {
        fallbackFolder ??= mkdtempSync(join(tmpdir(), 'fetchkeep-'));
        return await this.transfer(join(fallbackFolder, this.tempName()), undefined);
      }
      const partial = downloads.partialOf(this.key);
      const unlock = folder.tryLock(partial.lock);
      // Another process can hold this lock only with a store that has no locks. The transfer then gets a file of its own.
      return await this.transfer(unlock ? partial.path : join(folder.work, this.tempName()), expired).finally(
        unlock,
      );
    } catch (cause) {
      if (!DISK_FAILURES.test(codeOf(cause) ?? '')) throw cause;
      attempt(() => this.sink?.discard());
      if (this.cacheHasFailed) {
        const url = shownUrl(this.request.url);
        throw new FetchkeepError(
          'WRITE_FAILED',
          `${url} cannot be saved in the cache or the temp folder: ${messageOf(cause)}. Free some space, or choose another dir.`,
          { url, cause },
        );
      }
      reportStoreFailure(this, cause);
      this.cacheHasFailed = true;
      return this.run(undefined);
    }
  }

  private async transfer(partialPath: string, expired: Entry | undefined): Promise<Computed<string>> {
    const { request, settings } = this;
    const network = await loadNetwork();
    const storedPath = expired && (await this.decode(expired).catch(() => undefined));
    const stored = storedPath ? this.unpack(expired).reply : undefined;
    const sink = (this.sink =
      this.sink?.path === partialPath ? this.sink : new network.FileSink(partialPath, request.url));
    try {
      await sink.open();
      const { reply, failure, isUnchanged } = await new network.Transfer(request, settings).run(
        sink,
        HEADERS,
        stored,
      );
      if (isUnchanged && storedPath && stored) {
        sink.discard();
        return {
          ...network.freshnessOf(request, stored, reply),
          value: storedPath,
          confirmed: expired,
          content: undefined,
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
    const download = { file: sink.file, size: sink.size, sha256: await sink.finish() };
    try {
      this.assertExpected(download.sha256);
      await network.assertIntegrity(request, (hash) => hashFile(sink.path, hash));
      await network.assertWhole(request, reply, sink.path);
    } catch (error) {
      sink.discard();
      throw error;
    }
    const placed = await this.place(sink, download);
    const refusal = this.cacheHasFailed ? 'the cache failed' : this.refusalFor(mayStore);
    return { ...freshness, ...placed, content: this.contentOf(reply, Buffer.alloc(0)), refusal };
  }

  private assertExpected(found: string): void {
    const expected = this.settings.sha256 ?? found;
    if (found === expected) return;
    const url = shownUrl(this.request.url);
    const message = `${url} has the SHA-256 ${found}, not ${expected}, and was not kept. If the file was updated on purpose, update \`sha256\`.`;
    throw new FetchkeepError('CHECKSUM_MISMATCH', message, { url, expected, found });
  }

  private async place(sink: FileSink, download: Download): Promise<Omit<Computed<string>, 'content'>> {
    const { storage } = this.cache;
    const { downloads, store, folder } = storage;
    if (this.cacheHasFailed) {
      const home = join(fallbackFolder!, download.sha256.slice(0, 16));
      mkdirSync(home, { recursive: true });
      renameSync(sink.path, join(home, download.file));
      return { value: join(home, download.file) };
    }
    const earlier = downloadPathOf(
      storage,
      this,
      await (async () => store.header(this))().catch(() => undefined),
    );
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
