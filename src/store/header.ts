import { crc32 } from 'node:zlib';
import { attempt, codeOf, FetchkeepError } from '../errors/errors.js';

/** What an entry says about itself. A plain hit never parses it. */
export interface Meta {
  name: string;
  /** The redacted view of the arguments. */
  args: string;
  /** Short hashes: the identity, its code alone, and the arguments alone. */
  identity?: string;
  code?: string;
  call?: string;
  /** Short hashes of files and `deps`, by label. */
  inputs?: Record<string, string>;
  /** How long past its expiry the entry may still be served; `null` is for ever. */
  grace?: number | null;
  ttl?: OwnTtl;
  kind?: 'generator' | 'response' | 'download';
  /** The file that belongs to the entry: a download, a large response, or the contents of its outputs. */
  download?: Download;
  /** For a request: a hash of its URL, and the latest invalidation of its host when it was sent. Release 8313d9c wrote neither. */
  url?: string;
  seen?: number;
  /** For a read with a query: a hash of its URL without it. */
  path?: string;
  /** The keys of the folders above its URL. */
  above?: string[];
  /** A hash of the request without its headers, and a short one of each header. Release 5c0090d wrote neither. */
  request?: string;
  headers?: Record<string, string>;
  /** The names of the cookies that its answer set, which a hit does not. */
  cookies?: string[];
  /** Set if the server can be asked whether it is still good. */
  hasValidator?: true;
  /** Why the server may have to be asked again though it has not expired. `http-call.ts` describes each. */
  doubt?: 'written' | 'cookie' | 'archive' | 'failure';
  /** The checksums that the download was found to have, each as `algorithm:hex`, with spaces between them. */
  checksum?: string;
  /** For each piece of captured state that the run built on or changed: where its history stood before, and after. */
  effects?: Record<string, { after: string; left?: string }>;
  /** For an item of a batch: the key of the run that had those effects. */
  chunk?: string;
  /** The files that the run used. */
  used?: UsedFile[];
  /** The script's folder and the working folder of that run, if it used an absolute path. */
  ranIn?: { script: string; cwd: string };
  location?: Location;
  /** The keys of entries that list further files, which it shares with other calls. */
  blocks?: string[];
  /** How each part of its surroundings stood that the run used, such as the time zone. */
  surroundings?: Record<string, string>;
  /** The cached functions and hosts that it used. */
  inner?: InnerCall[];
  /** The functions and hosts whose results it got as arguments, as far as that was noticed. */
  from?: Origin[];
  outputs?: Outputs;
  /** Set when the run left files that a hit does not put back. A later run may have overwritten them. */
  wrote?: true;
  /** The key of its call, once an entry for another state of the files has taken its place there. */
  stateOf?: string;
}

export type Origin = [kind: 'function' | 'host', name: string];

/** The declared outputs of a run. Their contents follow each other, each once, in `data` or in the entry's `download`. */
export interface Outputs {
  /** Each path is from the project's root, if it lies inside. */
  declared: [path: string, files: OutputFile[]][];
  /** In base64. */
  data?: string;
}

/** `path` is below the declared one, and empty for that itself. `state` is as for a used file. Only content has a size. */
export type OutputFile = [path: string, state: string, size?: number, mode?: number];

/** What a `ttl` function said of a result. */
export interface OwnTtl {
  /** `null` is for ever. */
  ms: number | null;
  /** Short hashes: of the function's identity, and of what it captured besides its answer. */
  by: string;
  given: string;
}

/** Where the project lay, if the entry may not hold elsewhere. */
export interface Location {
  root: string;
  /** What of that the result shows or depends on. */
  shows?: ('path' | 'parent' | 'name')[];
}

/** `state` is the digest of a file's content, or what else of it mattered. Release 8313d9c wrote no details. */
export type UsedFile = [
  relativeTo: 'cwd' | 'script',
  path: string,
  state: string,
  details?: {
    /** While the file has this stamp, it need not be read again. */
    stamp?: string;
    /** In a folder: what the run wrote itself. */
    except?: string[];
    isMarked?: boolean;
    via?: string;
    /** Set if the run wrote it: as a part of its `result`, or as a file that it `left`, which may be scratch. */
    wrote?: 'result' | 'left';
    /** Set if it appended to a file that another call had left. */
    isAppended?: boolean;
  },
];

/** All the calls of one function, or the requests to one host, that a run used. */
export interface InnerCall {
  name: string;
  /** Its cache folder, from this entry's, and its store. Unset where they are this entry's own. */
  dir?: string;
  store?: string;
  /** Its TTL at the time. `null` is for ever. */
  ttl: number | 'headers' | null;
  ttlFrom: 'function' | 'client' | 'request';
  hasOwnTtl?: boolean;
  /** Stands for the `rules` of its HTTP client. */
  rules?: string;
  /** When the oldest of its results was made, and the earliest expiry that a server gave. */
  since: number;
  until?: number;
  /** Its latest invalidation at the time. */
  seen: number;
  /** The starts of the keys that were used, unless there were many. */
  keys?: string[];
  /** The inner function that used it, if this entry's function did not. */
  via?: string;
  /** Whether a function in between has a TTL of its own, so that this one's expiry does not matter. */
  isShielded?: boolean;
}

export interface Download {
  file: string;
  sha256: string;
  size: number;
  /** The size of what was unpacked from it. */
  unpacked?: number;
}

export interface Times {
  createdAt: number;
  expiresAt: number;
  /** When the HTTP server, or a `ttl` function, said that it expires. */
  serverExpiresAt: number;
}

const MAGIC = 0x50454b46; // "FKEP"
const FORMAT = 1;
export const FIXED_BYTES = 64;
const AT = {
  format: 4,
  codec: 5,
  hasDependencies: 6,
  length: 8,
  bodyCrc: 12,
  bodyLength: 16,
  createdAt: 24,
  expiresAt: 32,
  serverExpiresAt: 40,
  size: 48,
  computeMs: 56,
  headerCrc: 60,
};
export const LONGEST_HEADER = 16 << 20;

/** `found` says what is wrong with the entry. */
export type Damage = FetchkeepError & { found: string };

export const isDamage = (error: unknown): error is Damage => codeOf(error) === 'DAMAGED_ENTRY';

export function damaged(what: string): FetchkeepError {
  return new FetchkeepError('DAMAGED_ENTRY', `An entry is unreadable: ${what}.`, { found: what });
}

/** CRC-32. zlib's own takes less than 4 GiB, and gives 0 for an empty buffer rather than the running value. */
export function checksum(bytes: Uint8Array, running = 0): number {
  if (bytes.length <= 1 << 30) return bytes.length === 0 ? running : crc32(bytes, running);
  return checksum(bytes.subarray(1 << 30), crc32(bytes.subarray(0, 1 << 30), running));
}

/** Seeded with the key, so that an entry copied under another key is not served. */
function headerChecksum(bytes: Buffer, key: string): number {
  const stored = bytes.readUInt32LE(AT.headerCrc);
  bytes.writeUInt32LE(0, AT.headerCrc);
  const sum = crc32(bytes, parseInt(key.slice(0, 8), 16));
  bytes.writeUInt32LE(stored, AT.headerCrc);
  return sum;
}

/** The start of every entry: 64 fixed bytes, then the metadata as JSON. docs/architecture.md has the layout. */
export class EntryHeader {
  private parsedMeta?: Meta;

  private constructor(readonly bytes: Buffer) {}

  static create(
    key: string,
    meta: Meta,
    times: Times,
    computeMs: number,
    codec: number,
    body: Uint8Array[],
  ): EntryHeader {
    const bytes = Buffer.from('\0'.repeat(FIXED_BYTES) + JSON.stringify(meta));
    const bodyLength = body.reduce((sum, chunk) => sum + chunk.length, 0);
    bytes.writeUInt32LE(MAGIC, 0);
    bytes[AT.format] = FORMAT;
    bytes[AT.codec] = codec;
    bytes[AT.hasDependencies] =
      (meta.used ?? meta.inner ?? meta.location ?? meta.blocks ?? meta.surroundings ?? meta.outputs) ? 1 : 0;
    bytes.writeUInt32LE(bytes.length, AT.length);
    bytes.writeUInt32LE(
      body.reduce((sum, chunk) => checksum(chunk, sum), 0),
      AT.bodyCrc,
    );
    bytes.writeDoubleLE(bodyLength, AT.bodyLength);
    bytes.writeDoubleLE(
      bytes.length + bodyLength + (meta.download?.size ?? 0) + (meta.download?.unpacked ?? 0),
      AT.size,
    );
    bytes.writeFloatLE(computeMs, AT.computeMs);
    return EntryHeader.stamp(bytes, key, times);
  }

  private static stamp(bytes: Buffer, key: string, times: Times): EntryHeader {
    bytes.writeDoubleLE(times.createdAt, AT.createdAt);
    bytes.writeDoubleLE(times.expiresAt, AT.expiresAt);
    bytes.writeDoubleLE(times.serverExpiresAt, AT.serverExpiresAt);
    bytes.writeUInt32LE(headerChecksum(bytes, key), AT.headerCrc);
    return new EntryHeader(bytes);
  }

  /** How many bytes the header that starts `bytes` takes. */
  static lengthOf(bytes: Buffer): number {
    if (bytes.length < FIXED_BYTES || bytes.readUInt32LE(0) !== MAGIC) throw damaged('it has no header');
    if (bytes[AT.format] !== FORMAT)
      throw damaged(`it has format ${bytes[AT.format]}, and this version reads ${FORMAT}`);
    const length = bytes.readUInt32LE(AT.length);
    if (length < FIXED_BYTES || length > LONGEST_HEADER) throw damaged('its header is garbled');
    return length;
  }

  /** Reads the header at the start of `bytes`, and shares their memory. */
  static parse(bytes: Buffer, key: string): EntryHeader {
    const own = bytes.subarray(0, EntryHeader.lengthOf(bytes));
    if (own.readUInt32LE(AT.headerCrc) !== headerChecksum(own, key))
      throw damaged('its header fails the checksum');
    return new EntryHeader(own);
  }

  static tryParse(bytes: unknown, key: string): EntryHeader | undefined {
    return Buffer.isBuffer(bytes) ? attempt(() => EntryHeader.parse(bytes, key)) : undefined;
  }

  renewed(key: string, times: Times): EntryHeader {
    return EntryHeader.stamp(Buffer.from(this.bytes), key, times);
  }

  checkBody(body: Uint8Array, sum = checksum(body)): void {
    if (body.length !== this.bodyLength) throw damaged(`it has ${body.length} of ${this.bodyLength} bytes`);
    if (sum !== this.bodyCrc) throw damaged('its value fails the checksum');
  }

  get meta(): Meta {
    return (this.parsedMeta ??= JSON.parse(this.bytes.toString('utf8', FIXED_BYTES)) as Meta);
  }
  get dependencies():
    | Pick<Meta, 'used' | 'ranIn' | 'inner' | 'wrote' | 'location' | 'blocks' | 'surroundings' | 'outputs'>
    | undefined {
    return this.bytes[AT.hasDependencies] ? this.meta : undefined;
  }
  get codec(): number {
    return this.bytes[AT.codec]!;
  }
  get bodyCrc(): number {
    return this.bytes.readUInt32LE(AT.bodyCrc);
  }
  get bodyLength(): number {
    return this.bytes.readDoubleLE(AT.bodyLength);
  }
  get createdAt(): number {
    return this.bytes.readDoubleLE(AT.createdAt);
  }
  get expiresAt(): number {
    return this.bytes.readDoubleLE(AT.expiresAt);
  }
  get serverExpiresAt(): number {
    return this.bytes.readDoubleLE(AT.serverExpiresAt);
  }
  /** Header, body and any downloaded file. */
  get size(): number {
    return this.bytes.readDoubleLE(AT.size);
  }
  get computeMs(): number {
    return this.bytes.readFloatLE(AT.computeMs);
  }
}

/** Checks both checksums of a header and a body that were stored apart, or in one piece when `body` is left out. */
export function toEntry(
  key: string,
  headerBytes: Buffer,
  body?: Buffer,
): { header: EntryHeader; body: Buffer } {
  const header = EntryHeader.parse(headerBytes, key);
  body ??= headerBytes.subarray(header.bytes.length);
  header.checkBody(body);
  return { header, body };
}
