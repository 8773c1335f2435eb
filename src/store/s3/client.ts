// The requests to a bucket, through the AWS SDK. It runs in the thread that `bucket.ts` starts.
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Readable } from 'node:stream';
import { attempt, codeOf, messageOf } from '../../errors/errors.js';
import type { Fields } from '../../objects/shapes.js';
import { MARKER } from './layout.js';

/** The part of `@aws-sdk/client-s3` that is used. Its own types would make every build depend on it. */
export type Sdk = {
  S3Client: new (options: Fields) => {
    config: { region(): Promise<string> };
    send(command: object, options: Fields): Promise<Fields>;
  };
} & Record<
  `${string}Command`,
  new (input: Fields) => { middlewareStack: { add(step: Step, options: Fields): void } }
>;

type Handler = (args: { request: { headers: Fields } }) => unknown;
type Step = (next: Handler) => Handler;

/** A large file has its SHA-256 in its entry. To hash each part again for the signature would take as long as sending it. */
const leaveUnsigned: Step = (next) => (args) => {
  args.request.headers['x-amz-content-sha256'] = 'UNSIGNED-PAYLOAD';
  return next(args);
};

export interface Listing {
  objects: { path: string; size: number; modifiedAt: number; etag?: string }[];
  /** Set unless this is the last page. */
  next?: string;
}

export interface Found {
  bytes: Uint8Array;
  /** That of the whole object. */
  size: number;
  modifiedAt: number;
}

/** More than the thread ever uses, so that no request waits for one. */
const SOCKETS = 128;
const TICK_MS = 100;
/** For how long a bucket may show no sign of life. */
const SILENCE_MS = 3500;
/** For how long one request may show none while others do. */
const STALL_MS = 10_000;
/** An upload shows no progress, so it gets the time that it would take at 50 kB/s. */
const SLOWEST_BYTES_PER_MS = 50;
/** A server may take minutes to join the parts of a large file. */
const JOINING_MS = 600_000;

const statusOf = (error: unknown): number | undefined =>
  (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
const isDenied = (error: unknown): boolean =>
  statusOf(error) === 403 && /^(AccessDenied|Forbidden|Unknown\w*|403)$/.test((error as Error).name);

/** In words of our own, since a server's message may repeat a key. */
export function describeFailure(error: unknown): string {
  const [{ name }, status] = [error as Error, statusOf(error)];
  if (/Credentials|Token/.test(name) && !status)
    return 'no credentials were found, or they have expired. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE';
  if (!status) return codeOf(error) ?? messageOf(error);
  const hint = isDenied(error)
    ? 'access is denied'
    : name === 'NoSuchBucket'
      ? 'there is no such bucket'
      : status < 300
        ? 'its answer is garbled'
        : 'it refuses';
  return `${hint} (${status} ${/^\w{1,40}$/.test(name) ? name : ''}`.trim() + ')';
}

/** Most servers other than Amazon's have no host name for each bucket. */
function needsPathStyle(): boolean {
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL, AWS_CONFIG_FILE } = process.env;
  const config = attempt(() => readFileSync(AWS_CONFIG_FILE || join(homedir(), '.aws', 'config'), 'utf8'));
  const endpoint =
    AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL || /^\s*endpoint_url\s*=(.*)/m.exec(config ?? '')?.[1];
  return endpoint !== undefined && !/\.(amazonaws|aliyuncs|myqcloud)\.com/.test(endpoint);
}

type Reader<T> = (output: Fields, chunks: AsyncIterable<Buffer>) => Promise<T>;

/** A body that only trickles counts as silent. */
async function* chunksOf({ Body }: Fields, onProgress: () => void): AsyncGenerator<Buffer> {
  let bytes = 0;
  for await (const chunk of Body as Readable as AsyncIterable<Buffer>) {
    if ((bytes += chunk.length) >= 16_000) {
      bytes = 0;
      onProgress();
    }
    yield chunk;
  }
}

export class Client {
  private readonly sdk: Sdk;
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly opened: Promise<InstanceType<Sdk['S3Client']>>;
  /** Grows with each sign of life. A server that works through a queue has not stalled. */
  private signs = 0;
  private mayRead?: Promise<boolean>;

  constructor(sdk: Sdk, url: string) {
    const [bucket, ...parts] = url.slice('s3://'.length).split('/');
    [this.sdk, this.bucket, this.prefix] = [sdk, bucket!, parts.map((part) => `${part}/`).join('')];
    const options = {
      forcePathStyle: needsPathStyle(),
      followRegionRedirects: true,
      expectContinueHeader: false,
      // Objects check themselves, and not every server takes the SDK's newer checksums.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      requestHandler: { httpAgent: { maxSockets: SOCKETS }, httpsAgent: { maxSockets: SOCKETS } },
    };
    const client = new sdk.S3Client(options);
    this.opened = client.config.region().then(
      () => client,
      () => new sdk.S3Client({ ...options, region: 'us-east-1' }),
    );
  }

  /** `read` takes the answer's body, which counts as a part of the request. */
  async send<T = Fields>(command: string, input: Fields, read?: Reader<T>): Promise<T> {
    const controller = new AbortController();
    const sent = (input.Body as Uint8Array | undefined)?.length ?? 0;
    const allowedMs = command.startsWith('Complete') ? JOINING_MS : STALL_MS + sent / SLOWEST_BYTES_PER_MS;
    const isSlow = allowedMs > 1.2 * STALL_MS;
    let [signs, silentMs, stalledMs, timer] = [this.signs, 0, 0, undefined as NodeJS.Timeout | undefined];
    const stalled = new Promise<never>((_, reject) => {
      timer = setInterval(() => {
        if (signs !== this.signs) [signs, silentMs] = [this.signs, 0];
        [silentMs, stalledMs] = [silentMs + TICK_MS, stalledMs + TICK_MS];
        // A small request shows whether the server of a slow one is still there.
        if (isSlow && silentMs === SILENCE_MS)
          this.send('HeadObject', { Key: MARKER }).catch(() => undefined);
        if (silentMs < (isSlow ? 2 : 1) * SILENCE_MS && stalledMs < allowedMs) return;
        reject(new Error('it does not answer'));
        controller.abort();
      }, TICK_MS);
    });
    const exchange = async (): Promise<T> => {
      const Key = typeof input.Key === 'string' ? this.prefix + input.Key : undefined;
      const request = new this.sdk[`${command}Command`]!({ ...input, Bucket: this.bucket, Key });
      if (command === 'UploadPart') request.middlewareStack.add(leaveUnsigned, { step: 'build' });
      const output = await (await this.opened).send(request, { abortSignal: controller.signal });
      this.signs++;
      const onProgress = (): unknown => ([stalledMs, this.signs] = [0, this.signs + 1]);
      return read ? read(output, chunksOf(output, onProgress)) : (output as T);
    };
    try {
      return await Promise.race([exchange(), stalled]);
    } catch (error) {
      if (statusOf(error)) this.signs++;
      throw error;
    } finally {
      clearInterval(timer);
    }
  }

  /** Gives nothing for a missing object. */
  async getObject<T>(Key: string, Range: string | undefined, read: Reader<T>): Promise<T | undefined> {
    try {
      const found = await this.send('GetObject', { Key, Range }, read);
      this.mayRead = Promise.resolve(true);
      return found;
    } catch (error) {
      if (statusOf(error) === 404 && (error as Error).name !== 'NoSuchBucket') return undefined;
      if (!isDenied(error) || Key === MARKER) throw error;
      // AWS answers 403 for a missing object to whoever may not list the bucket.
      this.mayRead ??= this.get(MARKER).then(Boolean, () => false);
      if (await this.mayRead) return undefined;
      throw error;
    }
  }

  /** With `most`, only so many of its first bytes. */
  async get(path: string, most?: number): Promise<Found | undefined> {
    try {
      return await this.getObject(path, most ? `bytes=0-${most - 1}` : undefined, async (output, body) => {
        const chunks: Buffer[] = [];
        for await (const chunk of body) chunks.push(chunk);
        const bytes = new Uint8Array(chunks.reduce((sum, { length }) => sum + length, 0));
        chunks.reduce((at, chunk) => at + chunk.copy(bytes, at), 0);
        const size = Number(/\/(\d+)$/.exec(String(output.ContentRange))?.[1] ?? bytes.length);
        return { bytes, size, modifiedAt: Number(output.LastModified ?? Infinity) };
      });
    } catch (error) {
      // An empty object has no first bytes.
      if (statusOf(error) === 416) return this.get(path);
      throw error;
    }
  }

  /** R2 and GCS take one write a second to a key, which is longer than the SDK's own retries wait. */
  async put(Key: string, Body: Uint8Array): Promise<void> {
    await this.send('PutObject', { Key, Body }).catch(async (error: unknown) => {
      if (![409, 429, 503].includes(statusOf(error) ?? 0)) throw error;
      await new Promise((resolve) => setTimeout(resolve, 1100));
      return this.send('PutObject', { Key, Body });
    });
  }

  /** One at a time, since GCS cannot delete several in one request. */
  async remove(Key: string): Promise<void> {
    await this.send('DeleteObject', { Key }).catch((error: unknown) => {
      if (statusOf(error) !== 404) throw error;
    });
  }

  async list(prefix: string, ContinuationToken?: string, MaxKeys?: number): Promise<Listing> {
    const output = await this.send('ListObjectsV2', {
      Prefix: this.prefix + prefix,
      ContinuationToken,
      MaxKeys,
    });
    const {
      Contents = [],
      IsTruncated,
      NextContinuationToken,
    } = output as {
      Contents?: { Key: string; Size: number; LastModified: Date; ETag?: string }[];
      IsTruncated?: boolean;
      NextContinuationToken?: string;
    };
    // A page that is not S3's, as a captive portal's, would otherwise pass for an empty bucket.
    if (IsTruncated === undefined || (IsTruncated && !NextContinuationToken))
      throw new Error('its listing is garbled');
    const objects = Contents.map(({ Key, Size, LastModified, ETag }) => ({
      path: Key.slice(this.prefix.length),
      size: Size,
      etag: ETag,
      modifiedAt: Number(LastModified),
    }));
    return { objects, next: IsTruncated ? NextContinuationToken : undefined };
  }
}
