// Says which headers make a request differ from a stored one. An entry has only a short hash of each value.
import { type Awaitable, runEagerly, type Steps, wait } from '../../async/steps.js';
import type { NamedCache } from '../../call/notes/named-cache.js';
import type { Miss } from '../../call/report/events.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import type { Meta } from '../../store/header.js';
import { sha256 } from '../../text/text.js';
import { requestText } from '../request/counted.js';
import type { Outgoing } from '../types.js';

type Hashes = NonNullable<Meta['headers']>;
type Variants = BoundedMap<string, Hashes[]>;

/** A host with more entries than this is listed only in part, since the reason is not worth a long wait. */
const MOST_LISTED = 20_000;
const MOST_VARIANTS = 8;
const ENOUGH = new Error();

const listings = new WeakMap<NamedCache, Awaitable<Variants>>();

/** Another range is another request, and a form's boundary is new each time. */
export function hashesOf(counted: Outgoing): { request: string; headers: Hashes } {
  const isPart = ([name, value]: string[]): boolean => name === 'range' || /boundary=/.test(value!);
  const text = requestText({ ...counted, headers: counted.headers.filter(isPart) });
  const others = counted.headers.filter((header) => !isPart(header));
  return {
    request: sha256(text).slice(0, 16),
    headers: Object.fromEntries(others.map(([name, value]) => [name, sha256(text + value).slice(0, 6)])),
  };
}

function add(variants: Variants, request: string, headers: Hashes): void {
  const known = variants.obtain(request, () => []);
  if (known.push(headers) > MOST_VARIANTS) known.shift();
}

function* list({ storage, name }: NamedCache): Steps<Variants> {
  const variants: Variants = new BoundedMap(MOST_LISTED);
  let count = 0;
  try {
    yield* wait(
      storage.store.list(name, (page) => {
        for (const { header } of page)
          if (header?.meta.request) add(variants, header.meta.request, header.meta.headers ?? {});
        if ((count += page.length) >= MOST_LISTED) throw ENOUGH;
      }),
    );
  } catch {
    // What has been listed will do.
  }
  return variants;
}

export function* findChangedHeaders(cache: NamedCache, counted: Outgoing): Steps<Miss | undefined> {
  const variants = yield* wait(getOrCreate(listings, cache, () => runEagerly(list(cache))));
  const { request, headers } = hashesOf(counted);
  const [changed] = (variants.get(request) ?? [])
    .map((other) => Object.keys({ ...other, ...headers }).filter((name) => other[name] !== headers[name]))
    .sort((a, b) => a.length - b.length);
  add(variants, request, headers);
  return changed?.length ? { reason: 'header', changed } : undefined;
}
