import { isUtf8 } from 'node:buffer';
import { attempt, FetchkeepError, messageOf } from '../errors.js';
import { shownUrl } from './request.js';
import { headerOf, type Reply } from './types.js';

function markedEncoding(body: Buffer): string | undefined {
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
  return label && (/^utf-?8$/i.test(label) ? 'utf-8' : attempt(() => new TextDecoder(label).encoding));
}

/** Text that starts in ASCII shows UTF-16 by its zero bytes. */
function guessedEncoding(body: Buffer): string {
  if (body.length >= 4 && body.length % 2 === 0) {
    if (body[0] && !body[1] && body[2] && !body[3]) return 'utf-16le';
    if (!body[0] && body[1] && !body[2] && body[3]) return 'utf-16be';
  }
  return isUtf8(body) ? 'utf-8' : 'windows-1252';
}

export function decodeText(reply: Pick<Reply, 'headers'>, body: Buffer): string {
  const marked = markedEncoding(body);
  const encoding = marked ?? declaredEncoding(reply, body) ?? guessedEncoding(body);
  if (encoding === 'utf-8') return body.toString('utf8', marked ? 3 : 0);
  // Without `stream`, some Node releases read windows-1252 as Latin-1, and lose € and curly quotes.
  const decoder = new TextDecoder(encoding);
  return decoder.decode(body, { stream: true }) + decoder.decode();
}

export function decodeJson(reply: Reply, body: Buffer): unknown {
  const text = decodeText(reply, body);
  try {
    return JSON.parse(text);
  } catch (error) {
    const url = shownUrl(reply.url);
    // The parser's message quotes the body, which may echo a credential.
    let problem = `text that is not JSON${/ at position \d+/.exec(messageOf(error))?.[0] ?? ''}. Use text() to see it`;
    if (text.trim() === '') problem = 'an empty body where JSON was expected';
    else if (/^\s*</.test(text))
      problem = 'HTML (or XML) where JSON was expected, often a login or error page. Use text() to see it';
    else if (body[0] === 0x1f && body[1] === 0x8b)
      problem = 'a gzip file, not JSON. Use bytes() or download(), and unpack it';
    throw new FetchkeepError('BAD_BODY', `${url} sent ${problem}.`, { url, status: reply.status });
  }
}
