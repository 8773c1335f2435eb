// Reads the members of a tar. The `tar` package was rejected: it gives a name only as UTF-8, so that two names in
// another encoding may become one, and it takes the map of a sparse file for its content.
import { isUtf8 } from 'node:buffer';
import { describe } from '../../text/text.js';
import { decodeAs, DOS_CHARSET } from '../body/text.js';
import { looksWestern, type Member, type Name } from './member.js';

const BLOCK = 512;
const LONGEST_EXTENSION = 1 << 20;
const TYPES: Record<string, Member['type']> = {
  ...{ '\0': 'file', 0: 'file', 7: 'file', 1: 'hardlink', 2: 'symlink', 5: 'folder', D: 'folder' },
  ...{ 3: 'other', 4: 'other', 6: 'other', V: 'other' },
};

/** Old archives have no magic word, but each header has a checksum. Some of them summed signed bytes. */
export function isTarHeader(block: Buffer): boolean {
  const sumOf = (bytes: Iterable<number>): number =>
    [...bytes].reduce((total, byte, index) => total + (index >= 148 && index < 156 ? 32 : byte), 0);
  const [bytes, stated] = [block.subarray(0, BLOCK), parseInt(block.toString('latin1', 148, 156), 8)];
  return bytes.length === BLOCK && (stated === sumOf(bytes) || stated === sumOf(new Int8Array(bytes)));
}

const untilZero = (bytes: Buffer): Buffer =>
  bytes.subarray(0, bytes.includes(0) ? bytes.indexOf(0) : undefined);

/** In octal, or in binary if it is too large for that. */
function numberIn(field: Buffer): number {
  if (field[0]! & 0x80) return field.subarray(1).reduce((sum, byte) => sum * 256 + byte, 0);
  return parseInt(untilZero(field).toString('latin1').trim() || '0', 8);
}

function nameOf(bytes: Buffer, charset: string | undefined): Name {
  if (isUtf8(bytes)) return { text: bytes.toString(), bytes };
  const given = charset === DOS_CHARSET ? undefined : charset;
  const text = decodeAs(given ?? 'windows-1252', bytes);
  return { text, bytes, isLikely: !!given || looksWestern(text) };
}

/** Each is its length, a space, and `name=value` with a line break. */
function* paxRecords(body: Buffer): Generator<[string, Buffer]> {
  for (let at = 0; at < body.length && body[at] !== 0;) {
    const end = at + parseInt(body.toString('latin1', at, at + 10));
    const [space, equals] = [body.indexOf(' ', at), body.indexOf('=', at)];
    if (!(at < space && space < equals && equals < end)) throw new Error('a header in it is damaged');
    yield [body.toString('latin1', space + 1, equals), body.subarray(equals + 1, end - 1)];
    at = end;
  }
}

class Reader {
  position = 0;
  private rest: Buffer = Buffer.alloc(0);

  constructor(private readonly chunks: AsyncIterator<Buffer, void>) {}

  async hasMore(): Promise<boolean> {
    while (this.rest.length === 0) {
      const { done, value } = await this.chunks.next();
      if (done) return false;
      this.rest = value;
    }
    return true;
  }

  async *until(end: number): AsyncGenerator<Buffer> {
    while (this.position < end) {
      if (!(await this.hasMore())) throw new Error('it is truncated');
      const chunk = this.rest.subarray(0, end - this.position);
      [this.rest, this.position] = [this.rest.subarray(chunk.length), this.position + chunk.length];
      yield chunk;
    }
  }

  async take(length: number): Promise<Buffer> {
    const chunks: Buffer[] = [];
    for await (const chunk of this.until(this.position + length)) chunks.push(chunk);
    return Buffer.concat(chunks);
  }

  async skipTo(end: number): Promise<void> {
    for (const chunks = this.until(end); !(await chunks.next()).done;);
  }
}

export async function* tarMembers(
  chunks: AsyncGenerator<Buffer, void>,
  charset?: string,
): AsyncGenerator<Member> {
  const reader = new Reader(chunks);
  // What the headers before a member say of it.
  const extended = new Map<string, Buffer>();
  try {
    while (await reader.hasMore()) {
      const block = await reader.take(BLOCK);
      if (block.every((byte) => byte === 0)) break;
      const [flag, stated] = [block.toString('latin1', 156, 157), numberIn(block.subarray(124, 136))];
      const isExtension = /[xXgLK]/.test(flag);
      const given = !isExtension && extended.has('size') ? Number(String(extended.get('size'))) : stated;
      const size = /[1-6]/.test(flag) ? 0 : given;
      if (!isTarHeader(block) || !(size >= 0) || (isExtension && size > LONGEST_EXTENSION))
        throw new Error('a header in it is damaged');
      const [end, next] = [reader.position + size, reader.position + Math.ceil(size / BLOCK) * BLOCK];
      if (isExtension) {
        const body = await reader.take(size);
        if (flag === 'L' || flag === 'K') extended.set(flag === 'L' ? 'path' : 'linkpath', untilZero(body));
        for (const [name, value] of /x/i.test(flag) ? paxRecords(body) : [])
          if (/^(path|linkpath|size|GNU\.sparse\.(name|size|major))$/.test(name)) extended.set(name, value);
      } else {
        const field = (start: number, length: number): Buffer =>
          untilZero(block.subarray(start, start + length));
        const prefix = block.toString('latin1', 257, 263) === 'ustar\0' ? field(345, 155) : Buffer.alloc(0);
        const path =
          prefix.length > 0 ? Buffer.concat([prefix, Buffer.from('/'), field(0, 100)]) : field(0, 100);
        const name = nameOf(extended.get('GNU.sparse.name') ?? extended.get('path') ?? path, charset);
        if (flag === 'S' || [...extended.keys()].some((key) => key.startsWith('GNU.sparse')))
          throw new Error(`${describe(name.text)} is a sparse file, which only the program tar unpacks`);
        const type = TYPES[flag] === 'file' && name.text.endsWith('/') ? 'folder' : TYPES[flag];
        if (!type) throw new Error(`${describe(name.text)} is of a kind that cannot be read (${flag})`);
        const target = Buffer.from(nameOf(extended.get('linkpath') ?? field(157, 100), charset).text);
        const isExecutable = (numberIn(block.subarray(100, 108)) & 0o100) !== 0;
        yield {
          name,
          type,
          size,
          isExecutable,
          content: () => (type === 'file' ? reader.until(end) : [target]),
        };
        extended.clear();
      }
      await reader.skipTo(next);
    }
    // The checksum of a compressed archive is at its very end.
    while (!(await chunks.next()).done);
  } finally {
    await chunks.return();
  }
}
