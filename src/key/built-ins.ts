import { createHash } from 'node:crypto';
import { types } from 'node:util';
import { bytesOf, classOf, tagOf } from '../shapes.js';
import { sha256 } from '../text.js';

export interface BuiltInRules {
  /** The form of a value inside the built-in. */
  inner(value: unknown, step: string): unknown;
  /** The form of content that can only be read asynchronously. */
  later(digest: () => Promise<string>): unknown;
  refuse(what: string): never;
}

function digestBytes(value: ArrayBufferView | ArrayBufferLike): string {
  const bytes = bytesOf(value);
  const hash = createHash('sha256');
  // One update takes less than 2 GiB.
  for (let at = 0; at < bytes.length; at += 1 << 30) hash.update(bytes.subarray(at, at + (1 << 30)));
  return hash.digest('hex');
}

/** The boundary of a multipart body is random, so it is taken out of the header and the body. */
export function withoutBoundary(headers: [string, string][], body: Buffer): [[string, string][], string] {
  const boundary = /^multipart\/.*boundary=([\w-]{20,})/.exec(
    headers.find(([name]) => name === 'content-type')?.[1] ?? '',
  )?.[1];
  if (!boundary) return [headers, digestBytes(body)];
  const sections = body.toString('latin1').split(boundary).map(sha256);
  return [
    headers.map(([name, value]) => [name, value.replace(boundary, '')]),
    `multipart ${sha256(sections.join())}`,
  ];
}

function requestForm(request: Request, rules: BuiltInRules): unknown[] {
  if (request.bodyUsed) rules.refuse('a Request whose body was already read');
  const { method, url, redirect, integrity, referrer, credentials, cache, mode } = request;
  const headers = [...request.headers];
  const copy = request.body && request.clone();
  const content = copy
    ? rules.later(async () =>
        sha256(JSON.stringify(withoutBoundary(headers, Buffer.from(await copy.arrayBuffer())))),
      )
    : headers;
  return ['Request', method, url, redirect, integrity, referrer, credentials, cache, mode, content];
}

function blobForm(blob: Blob, rules: BuiltInRules): unknown[] {
  const content = rules.later(async () => {
    const hash = createHash('sha256');
    for await (const chunk of blob.stream()) hash.update(chunk as Uint8Array);
    return hash.digest('hex');
  });
  // A File's `lastModified` is left out: it defaults to the present moment.
  return ['Blob', blob.type, (blob as Partial<File>).name ?? null, content];
}

/** Classes that Node writes in JavaScript. Their own symbol keys are internals that differ between versions. */
export function webForm(value: object, rules: BuiltInRules): unknown[] | undefined {
  const tag = tagOf(value);
  if (typeof tag !== 'string') return undefined;
  switch (tag) {
    case 'URL':
      return [tag, (value as URL).href];
    case 'TextDecoder':
      return [
        tag,
        ...['encoding', 'fatal', 'ignoreBOM'].map((field) => Reflect.get(value, field) as unknown),
      ];
    case 'TextEncoder':
      return [tag];
    case 'URLSearchParams':
    case 'Headers':
    case 'FormData':
      return [tag, rules.inner([...(value as Iterable<unknown>)], 'entries()')];
    case 'Request':
      return requestForm(value as Request, rules);
    case 'Blob':
    case 'File':
      return blobForm(value as Blob, rules);
    case 'Response':
    case 'ReadableStream':
    case 'WritableStream':
      return rules.refuse(`a ${tag}`);
  }
  if (tag.startsWith('Temporal.')) return [tag, (value as { toJSON(): string }).toJSON()];
  const { resolvedOptions } = value as { resolvedOptions?: () => object };
  return tag.startsWith('Intl.') && resolvedOptions
    ? [tag, rules.inner(resolvedOptions.call(value), 'resolvedOptions()')]
    : undefined;
}

/** The content that the engine keeps outside an object's properties. */
export function engineForm(value: object, rules: BuiltInRules): unknown[] | undefined {
  if (types.isDate(value)) return ['Date', String(value.getTime())];
  if (types.isRegExp(value)) return ['RegExp', value.source, value.flags];
  if (types.isMap(value))
    return [
      'Map',
      rules.inner([...Map.prototype.keys.call(value)], 'keys()'),
      rules.inner([...Map.prototype.values.call(value)], 'values()'),
    ];
  if (types.isSet(value)) return ['Set', rules.inner([...Set.prototype.values.call(value)], 'values()')];
  if (ArrayBuffer.isView(value) || types.isAnyArrayBuffer(value))
    return [Buffer.isBuffer(value) ? 'Buffer' : tagOf(value), digestBytes(value)];
  if (types.isBoxedPrimitive(value)) return ['boxed', rules.inner(value.valueOf(), 'valueOf()')];
  if (types.isNativeError(value)) return ['Error', value.name];
  const { pipe, emit, next } = value as Record<string, unknown>;
  const isLive = typeof pipe === 'function' && typeof emit === 'function';
  if (
    isLive ||
    types.isWeakMap(value) ||
    types.isWeakSet(value) ||
    types.isPromise(value) ||
    (typeof next === 'function' && tagOf(value) !== undefined)
  ) {
    rules.refuse(`a ${classOf(value)?.name || String(tagOf(value))}`);
  }
  return undefined;
}
