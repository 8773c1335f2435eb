// A TTL for each result, from a function of the value and the arguments.
import { messageOf } from '../errors/errors.js';
import { shortHash } from '../key/arguments.js';
import { withPaths } from '../key/copy.js';
import { parseDuration } from '../options/units.js';
import { inspectedValue } from '../call/lookup/validate.js';
import type { Call, FoundEntry } from '../call/types.js';
import type { OwnTtl } from '../store/header.js';
import type { WrappedFunction } from './wrapped-function.js';

type TtlCall = Call<unknown> & { wrapped: WrappedFunction; copies: unknown[] | undefined };

/** Runs synchronous work with `Date` at an earlier time. */
function asOf<T>(time: number, work: () => T): T {
  const present = Object.getOwnPropertyDescriptor(globalThis, 'Date')!;
  const value = new Proxy(Date, {
    construct: (target, args, maker) =>
      Reflect.construct(target, args.length > 0 ? args : [time], maker) as Date,
    get: (target, key): unknown => (key === 'now' ? () => time : Reflect.get(target, key)),
  });
  Reflect.defineProperty(globalThis, 'Date', { value, configurable: true, writable: true });
  try {
    return work();
  } finally {
    Reflect.defineProperty(globalThis, 'Date', present);
  }
}

/** If the function fails, the result is stored as expired. It then hits once the function has been mended. */
export function askTtl(call: TtlCall, value: unknown, at?: number): OwnTtl {
  const { wrapped, settings, copies, args } = call;
  const by = settings.rulesMark!;
  const { values } = wrapped.identityOfArgument(settings.ttlFor!, undefined, true);
  const ask = (): unknown => settings.ttlFor!(inspectedValue(call, value), ...withPaths(copies ?? args));
  let [answer, ms]: [unknown, number] = [undefined, 0];
  try {
    answer = at === undefined ? ask() : asOf(at, ask);
    ms = parseDuration(answer, 'its answer');
  } catch (error) {
    call.cache.warn(
      'TTL_FAILED',
      `the \`ttl\` function failed, so the result counts as expired: ${messageOf(error)}`,
    );
  }
  // The captured values that it reads, but for one that is its answer. `ownExpiryOf` compares their hash.
  const given = values
    ?.filter(({ primitive, reason }) => primitive !== answer && /^(is read|has a method.*)$/.test(reason))
    .map(({ hash }) => hash);
  return {
    ms: ms === Infinity ? null : ms,
    by,
    given: given?.length === 0 ? '' : shortHash(String(given ?? Math.random())),
  };
}

/**
 * When an entry expires. A month that was stored while it was open must not be kept for ever once it is closed. So the
 * function is asked again only after a change to it, and as of the entry's time. A captured value may be today's date,
 * so if one has changed, other than the answer itself, the entry's life can only get shorter.
 */
export function ownExpiryOf(call: TtlCall, entry: FoundEntry): number {
  const { createdAt, expiresAt, meta } = entry.header;
  const stored = meta.ttl ? createdAt + (meta.ttl.ms ?? Infinity) : expiresAt;
  if (meta.ttl?.by === call.settings.rulesMark) return stored;
  const { ms, given } = askTtl(call, call.decode({ ...entry, body: Buffer.from(entry.body) }), createdAt);
  const asked = createdAt + (ms ?? Infinity);
  return given === '' || given === meta.ttl?.given ? asked : Math.min(asked, stored);
}
