import { isAscii, isUtf8 } from 'node:buffer';
import { attempt, messageOf } from '../../errors/errors.js';
import { urlError } from '../request/request.js';
import { headerOf, type Reply } from '../types.js';

/** From a name without its separators to the standard's label. */
const SPELLINGS: [RegExp, string][] = [
  [/^(?:cp|win|windows)(125\d|874)$/, 'windows-$1'],
  [/^(?:shiftjis|(?:cp|ms)932)$/, 'shift_jis'],
  [/^(?:cp|ms)936$/, 'gbk'],
  [/^(?:cp|ms)949$/, 'euc-kr'],
  [/^(?:cp|ms)950$/, 'big5'],
  [/^utf8(?:sig|bom)$/, 'utf-8'],
  [/^(euc|koi8|utf)(\w+)$/, '$1-$2'],
];

/** A zip's names are in this unless it says otherwise. It serves only for those, since `TextDecoder` lacks it. */
export const DOS_CHARSET = 'cp437';

const labelled = (label: string): string | undefined => attempt(() => new TextDecoder(label).encoding);

/** Takes the standard's labels, and the names that other tools use, however they are spaced. */
export function encodingNamed(label: string): string | undefined {
  const bare = label.toLowerCase().replace(/[^a-z\d]/g, '');
  if (bare === 'utf8') return 'utf-8';
  const spelling = SPELLINGS.find(([pattern]) => pattern.test(bare));
  return labelled(label.trim()) ?? labelled(spelling ? bare.replace(...spelling) : bare);
}

interface TextOptions {
  /** For text that declares none, or one that its bytes contradict. */
  charset?: string;
  /** Called when the text is likely to have been misread. */
  onDoubt?: (problem: string) => void;
}

function bomEncoding(body: Buffer): string | undefined {
  if (body[0] === 0xef && body[1] === 0xbb && body[2] === 0xbf) return 'utf-8';
  if (body[0] === 0xff && body[1] === 0xfe) return 'utf-16le';
  if (body[0] === 0xfe && body[1] === 0xff) return 'utf-16be';
  return undefined;
}

function declaredEncoding(reply: Pick<Reply, 'headers'>, body: Buffer): string | undefined {
  const type = headerOf(reply, 'content-type') ?? '';
  const inText = /html|xml/i.test(type)
    ? /<(?:meta|\?xml)[^>]*?(?:charset|encoding)\s*=\s*["']?([\w-]+)/i.exec(body.toString('latin1', 0, 1024))
    : null;
  const label = (/charset\s*=\s*["']?([\w:.-]+)/i.exec(type) ?? inText)?.[1];
  return label && encodingNamed(label);
}

/** Western text has a few accents among its letters. Other scripts have runs of such bytes. */
const NOT_WESTERN = /[\x80-\xff]{4}|(?:[\x80-\xff][!-~]){5}|[\x81\x8d\x8f\x90\x9d]/;

const looksWestern = (bytes: Buffer): boolean => !NOT_WESTERN.test(bytes.toString('latin1'));

/** The likeliest encoding by the bytes alone, and whether that is likely at all. */
function guess(body: Buffer): [encoding: string, isLikely: boolean] {
  // Text that starts in ASCII shows UTF-16 by its zero bytes.
  if (body.length >= 4 && body.length % 2 === 0) {
    if (body[0] && !body[1] && body[2] && !body[3]) return ['utf-16le', true];
    if (!body[0] && body[1] && !body[2] && body[3]) return ['utf-16be', true];
  }
  if (isUtf8(body)) return ['utf-8', true];
  let [valid, stray] = [0, 0];
  for (const [run] of body.toString().matchAll(/\ufffd+|[\x80-\ufffc]+/g))
    if (run.startsWith('\ufffd')) stray += run.length;
    else valid += run.length;
  // Other encodings make valid UTF-8 only by chance.
  return valid >= stray ? ['utf-8', stray <= 1 || valid >= 4 * stray] : ['windows-1252', looksWestern(body)];
}

/** Whether the bytes speak against the encoding that was declared for them. `guessed` is what they speak for. */
function contradicts(body: Buffer, declared: string, guessed: string): boolean {
  if (declared === guessed) return false;
  if (declared === 'utf-8' || guessed.startsWith('utf-16')) return true;
  if (!declared.startsWith('utf-16')) return isUtf8(body) && !isAscii(body);
  // In UTF-16, each space and each letter of most alphabets has a byte that would be a control character.
  const controls = body.subarray(0, 4096).filter((byte) => byte < 9).length;
  return (
    controls <= Math.min(body.length, 4096) / 40 &&
    (isUtf8(body) || (looksWestern(body) && body.includes('\n')) || body.length % 2 === 1)
  );
}

function encodingOf(reply: Pick<Reply, 'headers'>, body: Buffer, { charset, onDoubt }: TextOptions): string {
  const [declared, given] = [declaredEncoding(reply, body), charset === DOS_CHARSET ? undefined : charset];
  if (!declared && given) return given;
  const [guessed, isLikely] = guess(body);
  if (declared && !contradicts(body, declared, guessed)) return declared;
  if (given) return given;
  if (!isLikely) {
    const label = declared ? `is not in ${declared}, which it declares,` : 'declares no encoding,';
    onDoubt?.(`${label} and does not look like ${guessed}, which it was read as`);
    return guessed;
  }
  if (guessed !== 'utf-8' || !declared || /^(windows-1252|utf-)/.test(declared)) return guessed;
  // No Western text is valid UTF-8 by chance, but a few characters in another script may be.
  const chosen = body.length - body.toString().length >= 8 ? guessed : declared;
  onDoubt?.(`declares ${declared} but is valid UTF-8, and was read as ${chosen}`);
  return chosen;
}

export function decodeText(reply: Pick<Reply, 'headers'>, body: Buffer, options: TextOptions = {}): string {
  const fromBom = bomEncoding(body);
  const encoding = fromBom ?? encodingOf(reply, body, options);
  if (encoding === 'utf-8') return body.toString('utf8', fromBom ? 3 : 0);
  return decodeAs(encoding, body);
}

export function decodeAs(encoding: string, bytes: Buffer): string {
  // Without `stream`, some Node releases read windows-1252 as Latin-1, and lose € and curly quotes.
  const decoder = new TextDecoder(encoding);
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

export function decodeJson(reply: Reply, body: Buffer, options: TextOptions): unknown {
  const text = decodeText(reply, body, options);
  try {
    return JSON.parse(text);
  } catch (error) {
    // The parser's message quotes the body, which may echo a credential.
    let problem = `text that is not JSON${/ at position \d+/.exec(messageOf(error))?.[0] ?? ''}. Use text() to see it`;
    if (text.trim() === '') problem = 'an empty body where JSON was expected';
    else if (/^\s*</.test(text))
      problem = 'HTML (or XML) where JSON was expected, often a login or error page. Use text() to see it';
    else if (body[0] === 0x1f && body[1] === 0x8b)
      problem = 'a gzip file, not JSON. Use bytes() or download(), and unpack it';
    throw urlError('BAD_BODY', reply.url, (url) => `${url} sent ${problem}.`, { status: reply.status });
  }
}
