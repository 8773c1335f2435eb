import {
  type Cached,
  cachedFetch,
  type Explanation,
  type Factory,
  type Result,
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

test('`map` takes the one argument, and `result` all of them', () => {
  const double = cached((n: number, by = 2) => n * by);
  expectTypeOf(double.map(new Set([1]), { concurrency: 2 })).toEqualTypeOf<Promise<number[]>>();
  expectTypeOf(double.result(1, 3)).toEqualTypeOf<Promise<Result<number>>>();
  expectTypeOf(sync((text: string) => text.length).map(['a'])).toEqualTypeOf<number[]>();
  expectTypeOf(sync((text: string) => text.length).result('a').value).toEqualTypeOf<number>();
  expectTypeOf(cached(Object.assign(async () => 1, { map: 'own' })).map).toEqualTypeOf<string>();
  expectTypeOf(cached(pages)).not.toHaveProperty('map');
  // @ts-expect-error the items are numbers
  void double.map(['1']);
  // @ts-expect-error it needs a second argument
  void cached((a: number, b: number) => a + b).map([1]);
});

test('`update`, `ttl` and `outputs` get the value and the arguments', () => {
  cached(async (year: number) => [String(year)], {
    update: (previous, year) => (
      expectTypeOf([previous, year] as const).toEqualTypeOf<readonly [string[], number]>(),
      previous
    ),
    ttl: (rows, year) => (rows.length > year ? 'never' : 1000),
    outputs: (year) => [`${year.toFixed()}.svg`, new URL('file:///a')],
  });
  // @ts-expect-error it has to give the function's type
  cached(async (year: number) => [year], { update: () => 'text' });
});

test('with `batch`, the options and `map` are about items', () => {
  const sizes = async (texts: string[], scale = 1) => texts.map((text) => [text.length * scale]);
  const embed = cached(sizes, {
    batch: 10,
    cacheIf: (vector) => (expectTypeOf(vector).toEqualTypeOf<number[]>(), true),
    ttl: (_, text) => (expectTypeOf(text).toEqualTypeOf<string>(), '1d'),
  });
  expectTypeOf(embed(['a'])).toEqualTypeOf<Promise<number[][]>>();
  expectTypeOf(embed.map(['a'])).toEqualTypeOf<Promise<number[][]>>();
  expectTypeOf(cachedFetch('cache', { batch: 2 })(sizes).map(['a'])).toEqualTypeOf<Promise<number[][]>>();
  expectTypeOf(sync((items: number[]) => items.map(String), { batch: 2 }).map([1])).toEqualTypeOf<string[]>();
  // @ts-expect-error it takes no array
  cached((text: string) => [text], { batch: 2 });
  // @ts-expect-error it gives no array
  cached((texts: string[]) => texts.length, { batch: 2 });
  // @ts-expect-error these do not go together
  cached(sizes, { batch: 2, outputs: 'a' });
});
