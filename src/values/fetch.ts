// The types of `fetch`.
import { createHash } from 'node:crypto';
import { sha256 } from '../text/text.js';
import { digestBytes } from './binary.js';
import { makeResponse, type ResponseFields, sealFields, unsealFields } from './response.js';
import { type KeyWriter, type Part, type Storage, valueType } from './types.js';
import { entriesKey, refusedKey, webClass } from './web.js';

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

function requestKey(request: Request, writer: KeyWriter): unknown[] {
  if (request.bodyUsed) writer.refuse('a Request whose body was already read');
  const { method, url, redirect, integrity, referrer, credentials, cache, mode } = request;
  const headers = [...request.headers];
  const copy = request.body && request.clone();
  const content = copy
    ? writer.later(async () =>
        sha256(JSON.stringify(withoutBoundary(headers, Buffer.from(await copy.arrayBuffer())))),
      )
    : headers;
  return ['Request', method, url, redirect, integrity, referrer, credentials, cache, mode, content];
}

function blobKey(blob: Blob, writer: KeyWriter): unknown[] {
  const content = writer.later(async () => {
    const hash = createHash('sha256');
    for await (const chunk of blob.stream()) hash.update(chunk as Uint8Array);
    return hash.digest('hex');
  });
  // A File's `lastModified` is left out: it defaults to the present moment.
  return ['Blob', blob.type, (blob as Partial<File>).name ?? null, content];
}

type StoredBlob = [part: Part, type: string, file?: [name: string, lastModified: number]];

const blobStorage: Storage<Blob, StoredBlob> = {
  tag: 'blob',
  pack(value, writer) {
    const part = writer.parts.add(writer.bodyOf(value));
    return value instanceof File ? [part, value.type, [value.name, value.lastModified]] : [part, value.type];
  },
  unpack: ([part, type, file], reader) =>
    file
      ? new File([reader.parts.view(part)], file[0], { type, lastModified: file[1] })
      : new Blob([reader.parts.view(part)], { type }),
};

const responseStorage: Storage<Response, [ResponseFields, body: Part | null]> = {
  tag: 'response',
  pack(value, writer) {
    if (value.bodyUsed || value.body?.locked)
      writer.refuse('is a Response whose body was already read', 'Return what you read from it');
    if (value.status < 200) writer.refuse('is a Response without a status', 'Throw an error instead');
    const { status, statusText, url, redirected, type } = value;
    return [
      sealFields({ status, statusText, url, redirected, type, headers: [...value.headers] }, writer.secret),
      value.body && writer.parts.add(writer.bodyOf(value)),
    ];
  },
  unpack: ([fields, body], reader) =>
    makeResponse(unsealFields(fields, reader.secret), body && reader.parts.view(body)),
};

export const FETCH_TYPES = [
  ...['Headers', 'FormData'].map((name) =>
    valueType<Iterable<[unknown, unknown]>>({
      ...webClass(name),
      key: entriesKey,
      preview: (value, previewer) => previewer.pairs(value),
    }),
  ),
  ...['Blob', 'File'].map((name) => valueType({ ...webClass(name), key: blobKey, storage: blobStorage })),
  valueType<Request>({
    ...webClass('Request'),
    key: requestKey,
    preview: (value, previewer) => `${value.method} ${previewer.text(value.url)}`,
  }),
  valueType({ ...webClass('Response'), key: refusedKey, storage: responseStorage }),
];
