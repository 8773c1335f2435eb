// Finds the first place where two values differ. Both are as the codec restores them.
import { types } from 'node:util';
import { type Steps, wait } from '../../async/steps.js';
import type { CodecOptions } from '../../codec/format.js';
import { bytesOf, extraKeys, type Fields, isObject, prototypeOf, tagOf } from '../../objects/shapes.js';
import { isSecretAt } from '../../text/redact.js';
import { serializerOf } from '../../values/serializers.js';
import { typeOf } from '../../values/table.js';
import type { Frame, KeyWriter } from '../../values/types.js';

/** Stands for a member that one side lacks. */
export const ABSENT = Symbol('absent');

/** A property, an index, or the key of a Map. */
export type Step = string | number | { key: unknown };

export interface Difference {
  path: Step[];
  stored: unknown;
  now: unknown;
  isSecret?: boolean;
}

type Finding = Steps<Difference | undefined>;

/** The headers that tell one transfer from another, rather than one answer. */
const OF_TRANSFER =
  /^(date|age|expires|via|connection|keep-alive|transfer-encoding|content-(length|encoding)|set-cookie|server-timing|alt-svc|nel|report-to|(cf|proxy|x-amz-cf)-.*|x-(cache.*|served-by|timer|runtime|amz-id-2))$|(request|correlation)-?id|trace|rate-?limit|(response|processing|service)-(time|ms)/;

function* contentOf(holder: Response | Blob): Steps<string | Buffer> {
  const source = 'clone' in holder ? holder.clone() : holder;
  const bytes = Buffer.from(yield* wait(source.arrayBuffer()));
  const text = bytes.length < 1 << 28 ? bytes.toString() : '\0';
  return /[\0\ufffd]/.test(text) ? bytes : text;
}

/** What a Response or a Blob holds, as plain data. */
function* opened(value: Response | File): Steps<object> {
  const body = yield* contentOf(value);
  if (!('status' in value)) return { body, type: value.type, name: value.name };
  const headers = Object.fromEntries([...value.headers].filter(([name]) => !OF_TRANSFER.test(name)));
  return { status: value.status, body, headers };
}

/** The own properties that a value has beside its content. */
function propertiesOf(value: object): string[] {
  if (Array.isArray(value)) return extraKeys(value);
  const type = typeOf(value, 'storage') ?? typeOf(value, 'key');
  if (type?.isExact) return [];
  const names = type?.isWeb
    ? Object.keys(value)
    : (type?.storage?.extraKeys?.(value, true) ?? Object.getOwnPropertyNames(value));
  // A stack says who called, and where the code lies.
  return types.isNativeError(value) ? names.filter((name) => name !== 'stack') : names;
}

const memberOf = (holder: object, key: string | number): unknown =>
  Object.hasOwn(holder, key) ? (holder as Fields)[key] : ABSENT;

class Comparison {
  /** The pairs that are being compared, or have been. A value may refer back to itself. */
  private readonly paired = new WeakMap<object, object[]>();

  private readonly serializers: CodecOptions['serializers'];
  /** Gives the members of a value in place of their forms. */
  private readonly keyWriter: KeyWriter;

  constructor({ serializers, scriptFolder = '' }: CodecOptions) {
    this.serializers = serializers;
    this.keyWriter = {
      scriptFolder,
      inner: (value) => value,
      later: () => undefined,
      refuse(what) {
        throw new Error(`it is ${what}`);
      },
    };
  }

  *of(stored: unknown, now: unknown): Finding {
    if (Object.is(stored, now)) return undefined;
    const here = { path: [], stored, now };
    if (!isObject(stored) || !isObject(now)) return here;
    const partners = this.paired.get(stored) ?? [];
    if (partners.includes(now)) return undefined;
    this.paired.set(stored, [...partners, now]);

    const [serializer, other] = [stored, now].map((value) => serializerOf(value, this.serializers));
    if (serializer !== other) return here;
    if (serializer) return yield* this.of(serializer.encode(stored), serializer.encode(now));
    const frames = [stored, now].map((value) => typeOf(value, 'frame')?.frame(value));
    if (frames[0] && frames[1]) return yield* this.ofTables(frames[0], frames[1], stored, now);
    if (typeof stored === 'function' || prototypeOf(stored) !== prototypeOf(now)) return here;
    if (['Response', 'Blob', 'File'].includes(tagOf(stored) as string))
      return yield* this.of(yield* opened(stored as Response), yield* opened(now as Response));
    const keys = new Set([...propertiesOf(stored), ...propertiesOf(now)]);
    return (yield* this.ofContent(stored, now)) ?? (yield* this.ofMembers(stored, now, keys));
  }

  private *at(step: Step, stored: unknown, now: unknown): Finding {
    const found = yield* this.of(stored, now);
    found?.path.unshift(step);
    return found;
  }

  private *ofMembers(stored: object, now: object, keys: Iterable<string | number>): Finding {
    for (const key of keys) {
      const [before, after] = [memberOf(stored, key), memberOf(now, key)];
      const found = Object.is(before, after) ? undefined : yield* this.at(key, before, after);
      if (found)
        return { ...found, isSecret: found.isSecret || isSecretAt(stored, key) || isSecretAt(now, key) };
    }
    return undefined;
  }

  private *ofLists(stored: ArrayLike<unknown>, now: ArrayLike<unknown>): Finding {
    const indices = Array.prototype.keys.call(stored.length > now.length ? stored : now);
    return (
      (yield* this.ofMembers(stored, now, indices)) ?? (yield* this.at('length', stored.length, now.length))
    );
  }

  private *ofMaps(stored: Map<unknown, unknown>, now: Map<unknown, unknown>): Finding {
    const [before, after] = [stored, now].map((map) => [...Map.prototype.entries.call(map)]);
    const keys = yield* this.at(
      'keys()',
      before!.map(([key]) => key as unknown),
      after!.map(([key]) => key as unknown),
    );
    for (const [index, [key, value]] of keys ? [] : before!.entries()) {
      const found = yield* this.at({ key }, value, after![index]![1]);
      if (found)
        return {
          ...found,
          isSecret: found.isSecret || isSecretAt({}, String(typeof key === 'string' && key)),
        };
    }
    return keys;
  }

  private *ofTables(before: Frame, after: Frame, stored: object, now: object): Finding {
    let found = yield* this.at('columns', before.columns, after.columns);
    for (let row = 0; !found && row < Math.min(before.length, after.length); row++) {
      const [a, b] = [before.at(row), after.at(row)];
      if (a.every((cell, column) => Object.is(cell, b[column]))) continue;
      const named = (cells: unknown[]): object =>
        Object.fromEntries(cells.map((cell, column) => [before.columns[column]!, cell]));
      found = yield* this.at(row, named(a), named(b));
    }
    return (
      found ?? (yield* this.at('length', before.length, after.length)) ?? (yield* this.ofKeys(stored, now))
    );
  }

  /** What a type keeps outside its properties, by the form that it has in a key. */
  private *ofKeys(stored: object, now: object): Finding {
    const [before, after] = [stored, now].map((value) => typeOf(value, 'key')?.key(value, this.keyWriter));
    return (yield* this.of(before, after)) && { path: [], stored, now };
  }

  private *ofContent(stored: object, now: object): Finding {
    if (Array.isArray(stored)) return yield* this.ofLists(stored, now as unknown[]);
    if (types.isMap(stored)) return yield* this.ofMaps(stored, now as typeof stored);
    if (types.isSet(stored)) {
      const [before, after] = [stored, now].map((set) => [...Set.prototype.values.call(set)] as unknown[]);
      return yield* this.at('values()', before, after);
    }
    if (ArrayBuffer.isView(stored) || types.isAnyArrayBuffer(stored)) {
      const [before, after] = [bytesOf(stored), bytesOf(now as typeof stored)];
      if (before.equals(after)) return undefined;
      // By element where there are any, since NaN has many bit patterns.
      return yield* types.isTypedArray(stored)
        ? this.ofLists(stored, now as typeof stored)
        : this.ofLists(before, after);
    }
    if (tagOf(stored) === 'DOMException')
      return yield* this.of(...([stored, now].map(String) as [string, string]));
    return yield* this.ofKeys(stored, now);
  }
}

/** The order of an object's keys does not count. That of a Map's or a Set's does. */
export function findDifference(stored: unknown, now: unknown, options: CodecOptions = {}): Finding {
  return new Comparison(options).of(stored, now);
}
