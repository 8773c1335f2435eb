import { seal, type Sealable, sealHeader, unseal } from './seal.js';

/** A response without its body, as it is stored. */
export interface ResponseFields {
  status: number;
  statusText: string;
  headers: [string, Sealable][];
  url: Sealable;
  redirected: boolean;
  type: string;
}

export type OpenFields = Omit<ResponseFields, 'headers' | 'url'> & {
  headers: [string, string][];
  url: string;
};

export function sealFields(fields: OpenFields, secret: (() => string) | undefined): ResponseFields {
  return {
    ...fields,
    // Always, since a secret in a URL cannot always be recognised.
    url: seal(fields.url, secret, ''),
    headers: fields.headers.map((header) => sealHeader(header, secret)),
  };
}

export function unsealFields(fields: ResponseFields, secret: (() => string) | undefined): OpenFields {
  return {
    ...fields,
    url: unseal(fields.url, secret),
    headers: fields.headers.map(([name, value]) => [name, unseal(value, secret)]),
  };
}

/** Adds the fields that the constructor does not take, and a `clone` that keeps them. */
function withLocation(response: Response, fields: OpenFields): Response {
  if (response.status !== fields.status) Object.defineProperty(response, 'status', { value: fields.status });
  return Object.defineProperties(response, {
    url: { value: fields.url, configurable: true },
    redirected: { value: fields.redirected, configurable: true },
    type: { value: fields.type, configurable: true },
    clone: {
      value: () => withLocation(Response.prototype.clone.call(response), fields),
      configurable: true,
      writable: true,
    },
  });
}

export function makeResponse(fields: OpenFields, body: Uint8Array | ReadableStream | null): Response {
  const { status, statusText, headers } = fields;
  const hasBody = body && ![204, 205, 304].includes(status);
  // A server may send a status above 599, which the constructor refuses.
  return withLocation(
    new Response(hasBody ? body : null, { status: Math.min(status, 599), statusText, headers }),
    fields,
  );
}
