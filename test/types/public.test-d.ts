import {
  type Cached,
  cachedFetch,
  type Explanation,
  type Factory,
  type Serializer,
  type SyncFactory,
} from 'fetchkeep';
import { expectTypeOf, test } from 'vitest';

const cached = cachedFetch('cache');
const sync = cachedFetch('cache', { sync: true });

declare function parse(text: string): number;
declare function parse(texts: string[], radix: number): number[];
declare function load(id: number): Promise<string>;
declare function load(ids: number[]): Promise<string[]>;
declare function first<T>(items: T[]): T;
declare function later<T>(value: T): Promise<T>;
declare function pages(url: string): AsyncGenerator<number>;

test('factories', () => {
  expectTypeOf(cached).toEqualTypeOf<Factory>();
  expectTypeOf(sync).toEqualTypeOf<SyncFactory>();
  expectTypeOf(cachedFetch({ sync: true, ttl: '1h' })).toEqualTypeOf<SyncFactory>();
  expectTypeOf(cachedFetch('cache', { sync: false })).toEqualTypeOf<Factory>();
});

test('a synchronous function gives a promise, with each of its overloads', () => {
  const double = cached((n: number, by = 2) => n * by);
  expectTypeOf(double).parameters.toEqualTypeOf<[n: number, by?: number]>();
  expectTypeOf(double(1)).toEqualTypeOf<Promise<number>>();
  expectTypeOf(double).toExtend<Cached<(n: number) => number>>();
  expectTypeOf(cached(parse)('1')).toEqualTypeOf<Promise<number>>();
  expectTypeOf(cached(parse)(['1'], 2)).toEqualTypeOf<Promise<number[]>>();
  expectTypeOf(cached(parse).refresh('1')).toEqualTypeOf<Promise<number>>();
  // @ts-expect-error no overload takes a number
  void cached(parse)(1);
});

test('an async function keeps its generics and overloads, in its methods too', () => {
  expectTypeOf(cached(later)('a' as const)).toEqualTypeOf<Promise<'a'>>();
  expectTypeOf(cached(load).refresh(1)).toEqualTypeOf<Promise<string>>();
  expectTypeOf(cached(load).refresh([1])).toEqualTypeOf<Promise<string[]>>();
  expectTypeOf(cached(load).has(1)).toEqualTypeOf<Promise<boolean>>();
  expectTypeOf(cached(pages)('a')).toEqualTypeOf<AsyncGenerator<number>>();
  // @ts-expect-error no overload takes a text
  void cached(load).has('1');
});

test('with sync: true, a function keeps its own type', () => {
  expectTypeOf(sync(first)(['a'])).toEqualTypeOf<string>();
  expectTypeOf(sync(first).refresh([1])).toEqualTypeOf<number>();
  expectTypeOf(cached(parse, { sync: true })('1')).toEqualTypeOf<number>();
  expectTypeOf(sync(parse).has('1')).toEqualTypeOf<boolean>();
  expectTypeOf(sync(parse).delete(['1'], 2)).toEqualTypeOf<boolean>();
  expectTypeOf(sync(parse).explain('1')).toEqualTypeOf<Explanation>();
  expectTypeOf(sync(parse).clear()).toEqualTypeOf<Promise<number>>();
  expectTypeOf(sync(parse, { sync: false })('1')).toEqualTypeOf<Promise<number>>();
});

test('options see the arguments and the result', () => {
  const dates: Serializer<Date, number> = {
    name: 'Date',
    is: (v) => v instanceof Date,
    encode: Number,
    decode: (ms) => new Date(ms),
  };
  sync((id: number) => String(id), {
    serializers: [dates],
    key: (id) => expectTypeOf(id).toEqualTypeOf<number>(),
    cacheIf: (text) => expectTypeOf(text).toEqualTypeOf<string>(),
  });
});

test('only a synchronous factory decorates what is synchronous', () => {
  class Stats {
    @sync get total(): number {
      return 1;
    }

    @sync share(at: number): number {
      return at;
    }

    // @ts-expect-error the method would give a promise
    @cached mean(): number {
      return 1;
    }
  }
  expectTypeOf(new Stats().total).toEqualTypeOf<number>();
});

test('a mode may have names', () => {
  cachedFetch('cache', { mode: 'check' })(load, { mode: 'refresh:load,parse' });
  // @ts-expect-error -- no such mode
  cachedFetch('cache', { mode: 'verify:load' });
});
