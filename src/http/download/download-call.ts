import { mkdirSync, mkdtempSync, renameSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { runAsync } from '../../async/steps.js';
import { recordFile } from '../../call/dependencies/dependencies.js';
import { recordOutput } from '../../call/dependencies/record-files.js';
import { reportStoreFailure } from '../../call/report/report.js';
import type { Computed, FoundEntry } from '../../call/types.js';
import { digestWith, hashFile } from '../../disk/digest.js';
import { statOf } from '../../disk/file-state.js';
import { removeFile } from '../../disk/file-system.js';
import { attempt, codeOf, FetchkeepError, messageOf } from '../../errors/errors.js';
import { invalidOption } from '../../options/invalid.js';
import { isOldResponse, isUnchecked, wasLeftEncoded } from '../../releases/index.js';
import type { Download } from '../../store/header.js';
import { amend } from '../freshness/amend.js';
import { copyTo, targetOf } from './copy-to.js';
import { statusError } from '../network/errors.js';
import type { FileSink } from './file-sink.js';
import { HttpCall, loadNetwork, type Prepared } from '../http-call.js';
import { fileOf, placeFile } from '../stored-file.js';
import { assertIntegrity, strongestOf } from './integrity.js';
import { nameInUrl, shownUrl } from '../request/request.js';
import type { Answer, Transfer } from '../network/transfer.js';
import {
  type Checksum,
  DEFAULT_MAX_BODY,
  headerOf,
  type HttpSettings,
  isSuccess,
  type Reply,
} from '../types.js';
import { isSafe } from '../request/writes.js';

const DISK_FAILURES =
  /^(ENOSPC|EDQUOT|EROFS|EACCES|EPERM|ENOENT|ENOTDIR|EEXIST|EFBIG|EIO|EMFILE|ENFILE|EISDIR|ELOOP|EBUSY|EXDEV)$/;

/** A temp folder for downloads while the cache folder fails or must not change. It is never removed, since its paths were handed out. */
let fallbackFolder: string | undefined;

const checksumsOf = ({ sha256, checksum }: HttpSettings): Checksum[] => [checksum ?? [], sha256 ?? []].flat();
const textOf = ({ algorithm, hex }: Checksum): string => `${algorithm}:${hex}`;

/**
 * A checksum says which file is wanted, whatever the URL's signature. The file's name counts too, since the path has it.
 * `sha256` with a plain URL is keyed by that URL.
 */
function identityOf({ settings, request: { url, method, integrity } }: Prepared): string | undefined {
  const checksum = settings.checksum ?? (url.search === '' ? undefined : settings.sha256);
  const name = /[^/]*\.\w{1,8}$/.exec(url.pathname)?.[0];
  return checksum && method === 'GET' ? JSON.stringify([textOf(checksum), name, integrity]) : undefined;
}

/** A response that goes to a file. Its value is the file's path. */
export class DownloadCall extends HttpCall<string> {
  /** The latest file from the cache or the server, and its entry's key. Any other value came from `fallback`. */
  private given?: { path: string; key: string };
  private sink?: FileSink;
  private temp?: string;
  private digest?: string;
  private hasAskedAgain = false;
  private usesTempFolder = this.cache.storage.isReadOnly === true;

  constructor(prepared: Prepared) {
    super('download', prepared, identityOf(prepared));
    const { integrity } = this.request;
    if (integrity !== undefined && !strongestOf(integrity))
      throw invalidOption(
        'integrity',
        integrity,
        "Give 'sha256-', 'sha384-' or 'sha512-' and the digest in base64. For one in hex, use `checksum`.",
      );
  }

  /** The path that the caller gets. */
  async result(): Promise<string> {
    const { settings, cache } = this;
    const { root } = cache.storage.folder;
    const present = await this.findAtTarget();
    if (present !== undefined) return present;
    const { path, isFile } = await this.fetchAndUnpack();
    if (settings.to !== undefined && typeof path === 'string') return copyTo(root, path, settings.to);
    if (isFile) recordOutput(path);
    return path;
  }

  /** A file that cannot be unpacked may be an error page, so the server is asked again: now, if it was a hit. */
  private async fetchAndUnpack(): Promise<{ path: string; isFile: boolean }> {
    const path = await this.perform();
    const given = this.given?.path === path ? this.given : undefined;
    if (!given || !this.settings.extract) return { path, isFile: given !== undefined };
    try {
      return {
        path: await (await import('../archive/extract.js')).extract(this, given.key, path),
        isFile: true,
      };
    } catch (error) {
      const isRightFile = checksumsOf(this.settings).length > 0;
      if (codeOf(error) !== 'BAD_ARCHIVE' || isRightFile || ['off', 'offline', 'check'].includes(this.mode))
        throw error;
      const marking = amend(this.cache.storage.store, { name: this.name, key: given.key }, () => ({
        doubt: 'archive',
      }));
      const isMarked = await runAsync(marking).catch(() => undefined);
      if (!isMarked || !this.served || this.hasAskedAgain) throw error;
      this.hasAskedAgain = true;
      return this.fetchAndUnpack();
    }
  }

  /** The file at `to`, if it has the checksum. */
  private async findAtTarget(): Promise<string | undefined> {
    const { to, extract, mustAsk } = this.settings;
    if (to === undefined || extract || mustAsk || ['refresh', 'check'].includes(this.mode) || this.isWrite)
      return undefined;
    const path = targetOf(to, nameInUrl(this.request.url));
    if (checksumsOf(this.settings).length === 0 || !statOf(path)?.isFile()) return undefined;
    try {
      await this.assertExpected(path, {});
      recordFile(path, false);
      return path;
    } catch {
      return undefined;
    }
  }

  /** Checks the checksums, and `integrity` unless `isChecked`. `known` has the digests that need not be worked out. */
  private async assertExpected(
    path: string,
    known: { sha256?: string; checksum?: string },
    isChecked = false,
  ): Promise<void> {
    for (const checksum of checksumsOf(this.settings)) {
      const { algorithm, hex: expected } = checksum;
      if (known.checksum?.split(' ').includes(textOf(checksum))) continue;
      const found =
        (algorithm === 'sha256' && known.sha256) ||
        (await digestWith(this.cache.storage.folder.root, path, algorithm));
      if (found === expected) continue;
      const url = shownUrl(this.request.url);
      const option = checksum === this.settings.sha256 ? 'sha256' : 'checksum';
      const message = `${url} has the ${algorithm.toUpperCase().replace('SHA', 'SHA-')} ${found}, not ${expected}, and was not kept. If the file was updated on purpose, update \`${option}\`.`;
      throw new FetchkeepError('CHECKSUM_MISMATCH', message, { url, expected, found });
    }
    if (!isChecked) await assertIntegrity(this.request, (hash) => hashFile(path, hash));
  }

  /** `reply` is the entry's own, if that has been unpacked already. */
  async decode(entry: FoundEntry, reply?: Reply): Promise<string> {
    const { download, checksum } = entry.header.meta;
    if (isOldResponse(entry.header)) {
      // `unpack` throws for a write or a failed answer.
      const encoding = headerOf(reply ?? this.unpack(entry).reply, 'content-encoding');
      const mayDecode = this.mode !== 'offline' && checksumsOf(this.settings).length === 0;
      if (mayDecode && wasLeftEncoded(download!.file, encoding))
        throw new Error('The stored file is as it was sent');
    }
    const path = await fileOf(this, entry);
    await this.assertExpected(path, { sha256: download!.sha256, checksum }, !isUnchecked(entry.header));
    this.given = { path, key: entry.alias?.key ?? this.key };
    return path;
  }

  /** Only a failed answer has no file. */
  read(reply: Reply, body: Buffer): never {
    throw statusError(this.request, reply, body);
  }

  digests(): (string | undefined)[] {
    return [this.checked?.header.meta.download?.sha256, this.digest];
  }

  /** The same for every attempt, so that one can resume another. */
  private tempName(): string {
    return (this.temp ??= basename(this.cache.storage.folder.tempPath()));
  }

  async run(expired: FoundEntry | undefined): Promise<Computed<string>> {
    const transfer = new (await loadNetwork()).Transfer(this);
    const computed = await transfer.inTurn(() => this.fetchFile(transfer, expired));
    this.given = { path: computed.value, key: this.key };
    return computed;
  }

  private async fetchFile(transfer: Transfer, expired: FoundEntry | undefined): Promise<Computed<string>> {
    const { downloads, folder } = this.cache.storage;
    try {
      if (this.usesTempFolder) {
        fallbackFolder ??= mkdtempSync(join(tmpdir(), 'fetchkeep-'));
        return await this.fetchTo(transfer, join(fallbackFolder, this.tempName()), undefined);
      }
      const partial = downloads.partialOf(this.key);
      const unlock = folder.tryLock(partial.lock);
      // Another process can hold this lock only with a store that has no locks. The transfer then gets a file of its own.
      const path = unlock ? partial.path : join(dirname(partial.path), this.tempName());
      return await this.fetchTo(transfer, path, expired).finally(unlock);
    } catch (cause) {
      if (!DISK_FAILURES.test(codeOf(cause) ?? '')) throw cause;
      attempt(() => this.sink?.discard());
      if (this.usesTempFolder) return this.failToWrite(cause);
      reportStoreFailure(this, cause);
      this.usesTempFolder = true;
      // A second request would repeat a write.
      if (!isSafe(this.request) && this.sink?.wasStarted) return this.failToWrite(cause);
      return this.fetchFile(transfer, undefined);
    }
  }

  private failToWrite(cause: unknown): never {
    const url = shownUrl(this.request.url);
    throw new FetchkeepError(
      'WRITE_FAILED',
      `${url} cannot be saved: ${messageOf(cause)}. Free some space, or choose another dir.`,
      { url, cause },
    );
  }

  /** Undoes a `Content-Encoding` in place, and checks the file. Its publisher may have hashed either form. */
  private async settle(path: string, sent: Download, reply: Reply): Promise<Download> {
    const other = this.cache.storage.folder.tempPath(dirname(path));
    try {
      const { decoded, isMeant } =
        (await (await loadNetwork()).decodeFile(this.request, reply, [path, other], sent)) ?? {};
      await this.assertExpected(path, sent).catch((error: unknown) => {
        if (!decoded) throw error;
        return this.assertExpected(other, decoded).catch((second: unknown) => {
          throw isMeant ? second : error;
        });
      });
      if (isMeant) renameSync(other, path);
      return isMeant ? decoded! : sent;
    } finally {
      removeFile(other);
    }
  }

  private async fetchTo(
    transfer: Transfer,
    partialPath: string,
    expired: FoundEntry | undefined,
  ): Promise<Computed<string>> {
    const { request, settings } = this;
    const network = await loadNetwork();
    const renewable = this.renewable(expired);
    const storedPath = renewable && (await this.decode(expired!, renewable.reply).catch(() => undefined));
    const stored = storedPath === undefined ? undefined : renewable!.reply;
    const sink = (this.sink =
      this.sink?.path === partialPath ? this.sink : new network.FileSink(partialPath, request.url));
    const failures = new network.BodySink(request, settings.maxBodySize ?? DEFAULT_MAX_BODY);
    const nothing = Buffer.alloc(0);
    let answer: Answer;
    try {
      await sink.open();
      answer = await transfer
        .run(sink, failures, 'identity', stored)
        .catch((error: unknown) => this.onLost(error));
      if (!isSuccess(answer.reply)) {
        const body = await failures.spool.bytes();
        await this.onFailed(answer.reply, body);
        throw statusError(request, answer.reply, body);
      }
    } catch (error) {
      await sink.suspend();
      this.resumable = sink.size;
      throw error;
    }
    const freshness = network.freshnessOf(request, answer);
    if (answer.isUnchanged) {
      sink.discard();
      await this.onArrival(answer);
      return {
        ...freshness,
        ...this.renewal(expired!, answer, nothing),
        value: storedPath!,
        refusal: this.refusal,
      };
    }
    const reply = sink.reply!;
    const sent = { file: sink.file, size: sink.size, sha256: await sink.finish() };
    const download = await this.settle(sink.path, sent, reply).catch((error: unknown) => {
      sink.discard();
      throw error;
    });
    this.digest = download.sha256;
    const computed = {
      ...freshness,
      content: this.contentOf({ ...reply, redirected: answer.redirects.length > 0 }, nothing),
      isWorthKeeping: reply.status !== 202,
    };
    // The path is the value, so a file that is the same keeps the one that it has.
    if (this.checked?.header.meta.download?.sha256 === download.sha256) {
      sink.discard();
      return { ...computed, value: this.checked.value as string };
    }
    if (this.usesTempFolder) {
      const home = join(fallbackFolder!, download.sha256.slice(0, 16));
      mkdirSync(home, { recursive: true });
      renameSync(sink.path, join(home, download.file));
      return { ...computed, value: join(home, download.file), refusal: this.refusal ?? 'the cache failed' };
    }
    const placed = await placeFile(this, sink.path, download);
    const meta = { download, checksum: checksumsOf(settings).map(textOf).join(' ') || undefined };
    return { ...computed, ...placed, meta, refusal: this.refusal };
  }
}
