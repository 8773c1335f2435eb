// Says which headers make a request differ from a stored one. An entry has only a short hash of each value.
import { type Awaitable, runEagerly, type Steps, wait } from '../../async/steps.js';
import type { NamedCache } from '../../call/notes/named-cache.js';
import type { Miss } from '../../call/report/events.js';
import { listHeaders, NOT_AMONG_LISTED, QUICKLY_LISTED } from '../../call/report/listing.js';
import type { Effort } from '../../call/types.js';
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

const listings = new WeakMap<NamedCache, Awaitable<{ variants: Variants; isWhole: boolean }>>();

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

function* list(cache: NamedCache, effort: Effort): Steps<{ variants: Variants; isWhole: boolean }> {
  const variants: Variants = new BoundedMap(MOST_LISTED);
  const isWhole = yield* listHeaders(cache, effort === 'quick' ? QUICKLY_LISTED : MOST_LISTED, ({ meta }) => {
    if (meta.request) add(variants, meta.request, meta.headers ?? {});
  });
  return { variants, isWhole };
}

export function* findChangedHeaders(
  cache: NamedCache,
  counted: Outgoing,
  effort: Effort,
): Steps<Miss | undefined> {
  const { variants, isWhole } = yield* wait(
    getOrCreate(listings, cache, () => runEagerly(list(cache, effort))),
  );
  const { request, headers } = hashesOf(counted);
  const [changed] = (variants.get(request) ?? [])
    .map((other) => Object.keys({ ...other, ...headers }).filter((name) => other[name] !== headers[name]))
    .sort((a, b) => a.length - b.length);
  add(variants, request, headers);
  if (changed?.length) return { reason: 'header', changed };
  return isWhole || changed ? undefined : NOT_AMONG_LISTED;
}
