import { mkdirSync, mkdtempSync, renameSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { recordFile } from '../../call/dependencies/dependencies.js';
import { recordOutput } from '../../call/dependencies/record-files.js';
import { reportStoreFailure } from '../../call/report/report.js';
import type { Computed, FoundEntry } from '../../call/types.js';
import { digestWith, hashFile } from '../../disk/digest.js';
import { statOf } from '../../disk/file-state.js';
import { attempt, codeOf, FetchkeepError, messageOf } from '../../errors/errors.js';
import { invalidOption } from '../../options/invalid.js';
import { isUnchecked } from '../../releases/index.js';
import { copyTo, targetOf } from './copy-to.js';
import { statusError } from '../network/errors.js';
import type { FileSink } from './file-sink.js';
import { HttpCall, loadNetwork, type Prepared } from '../http-call.js';
import { assertIntegrity, strongestOf } from './integrity.js';
import { nameInUrl, shownUrl } from '../request/request.js';
import type { Answer, Transfer } from '../network/transfer.js';
import { type Checksum, DEFAULT_MAX_BODY, type HttpSettings, isSuccess } from '../types.js';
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
  /** The last file that it gave, which a fallback is not, and the key of that file's entry. */
  private given?: { path: string; key: string };
  private sink?: FileSink;
  private temp?: string;
  private digest?: string;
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
    const value = await this.perform();
    const given = this.given?.path === value ? this.given : undefined;
    const path =
      given && settings.extract
        ? await (await import('../archive/extract.js')).extract(this, given.key, value)
        : value;
    if (settings.to !== undefined && typeof path === 'string') return copyTo(root, path, settings.to);
    if (given) recordOutput(path);
    return path;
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

  /** `known` has the digests that need not be worked out. */
  private async assertExpected(
    path: string,
    known: { sha256?: string; checksum?: string },
    isChecked = false,
  ): Promise<void> {
    for (const checksum of checksumsOf(this.settings)) {
      const { algorithm, hex: expected } = checksum;
      if (textOf(checksum) === known.checksum) continue;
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

  async decode(entry: FoundEntry): Promise<string> {
    const { download, checksum } = entry.header.meta;
    // This throws if the entry is a write or a failed answer.
    if (isUnchecked(entry.header)) this.unpack(entry);
    const path = await this.fileOf(entry);
    await this.assertExpected(path, { sha256: download!.sha256, checksum }, !isUnchecked(entry.header));
    this.given = { path, key: entry.alias?.key ?? this.key };
    return path;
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

  private async fetchTo(
    transfer: Transfer,
    partialPath: string,
    expired: FoundEntry | undefined,
  ): Promise<Computed<string>> {
    const { request, settings } = this;
    const network = await loadNetwork();
    const storedPath = this.isRenewable(expired)
      ? await this.decode(expired).catch(() => undefined)
      : undefined;
    const stored = storedPath === undefined ? undefined : this.unpack(expired!).reply;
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
      if (!isSuccess(answer.reply)) throw statusError(request, answer.reply, await failures.spool.bytes());
    } catch (error) {
      await sink.suspend();
      this.resumable = sink.size;
      throw error;
    }
    const freshness = network.freshnessOf(request, answer);
    if (answer.isUnchanged) {
      sink.discard();
      return { ...freshness, ...this.renewal(expired!, answer, nothing), value: storedPath! };
    }
    const reply = sink.reply!;
    const download = { file: sink.file, size: sink.size, sha256: (this.digest = await sink.finish()) };
    try {
      await this.assertExpected(sink.path, download);
      if (request.method !== 'HEAD') await network.assertWhole(request, reply, sink.path);
    } catch (error) {
      sink.discard();
      throw error;
    }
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
    const placed = await this.placeFile(sink.path, download);
    const meta = { download, checksum: settings.checksum && textOf(settings.checksum) };
    return { ...computed, ...placed, meta, refusal: this.refusal };
  }
}
