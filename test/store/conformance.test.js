import Keyv from 'keyv';
import { describe, expect, test } from 'vitest';
import { EntryHeader } from '../../src/store/header.js';
import { openStore } from '../../src/store/open.js';
import { sha256 } from '../../src/text/text.js';
import { tempDir } from '../support/sandbox.js';
import { useStores } from '../support/servers.js';

const { kinds, storeFor } = useStores();
const KEYVS = {
  'keyv 5': () => new Keyv(),
  "keyv 5 in the namespace 'fetchkeep'": () => new Keyv({ namespace: 'fetchkeep' }),
  'keyv 5 in no namespace': () => new Keyv({ namespace: undefined }),
  'keyv 6': async () => new (await import('keyv6')).Keyv(),
  "keyv 6 in the namespace 'fetchkeep'": async () =>
    new (await import('keyv6')).Keyv({ namespace: 'fetchkeep' }),
  'a Map': () => new Map(),
};
const TIMES = { createdAt: 1, expiresAt: Infinity, serverExpiresAt: 0 };
const refOf = (name, id) => ({ name, key: sha256(`${name} ${id}`) });

describe.each([...kinds, ...Object.keys(KEYVS)])('%s', (kind) => {
  async function setUp() {
    const { store } = await openStore(tempDir(), (await KEYVS[kind]?.()) ?? storeFor(kind));
    async function put(ref, body = Buffer.from('value'), written = body) {
      const header = EntryHeader.create(ref.key, { name: ref.name, args: 'é' }, TIMES, 3, 0, [body]);
      await store.write(ref, header, [written.subarray(0, 2), written.subarray(2)], Infinity);
      return header;
    }
    async function list(name) {
      const listed = [];
      await store.list(name, (page) => listed.push(...page));
      return listed;
    }
    return { store, put, list };
  }
  const ref = refOf('load', 1);

  test('an empty store has nothing, and removing from it is no error', async () => {
    const { store, list } = await setUp();
    await store.remove(ref);
    await store.compact();
    expect({
      entry: await store.read(ref),
      header: await store.header(ref),
      list: await list(),
      note: await store.readNote('load', 'ttl'),
    }).toEqual({ entry: undefined, header: undefined, list: [], note: undefined });
  });

  test('bodies of every size replace each other, and come back whole', async () => {
    const { store, put } = await setUp();
    for (const size of [0, 100, 32_680, 100_000, 9_000_000, 1]) {
      const body = Buffer.alloc(size, 'abc\0\xff');
      const header = await put(ref, body);
      const entry = await store.read(ref);
      expect({ sameBody: entry.body.equals(body), meta: entry.header.meta }).toEqual({
        sameBody: true,
        meta: { name: 'load', args: 'é' },
      });
      expect(await store.usage()).toMatchObject({ entries: 1, bytes: header.size });
    }
  });

  test.each([10, 100_000, 1_000_000])(
    'a body of %d bytes that fails its checksum is reported',
    async (size) => {
      const { store, put } = await setUp();
      await put(ref, Buffer.alloc(size, 1), Buffer.alloc(size, 2));
      await expect(async () => store.read(ref)).rejects.toMatchObject({ code: 'DAMAGED_ENTRY' });
    },
  );

  test('renew changes the times alone, and spares an entry that was replaced', async () => {
    const { store, put } = await setUp();
    const renewed = (await put(ref)).renewed(ref.key, { ...TIMES, createdAt: 2 });
    await store.renew(ref, renewed, Infinity);
    expect((await store.read(ref)).header.createdAt).toBe(2);
    await put(ref, Buffer.from('other'));
    await store.renew(ref, renewed, Infinity);
    expect(String((await store.read(ref)).body)).toBe('other');
  });

  test('a name lists its own entries only', async () => {
    const { store, put, list } = await setUp();
    const names = ['a_b', 'aXb', 'a_b2', 'A_B', 'a*', '%', 'a:b', '..', 'ü\n'];
    for (const name of names) await put(refOf(name, 1));
    for (const name of names) expect((await list(name)).map((entry) => entry.name)).toEqual([name]);
    await store.remove(refOf('a_b', 1));
    expect(await list()).toHaveLength(names.length - 1);
  });

  test('a listing of several pages gives each entry once, though each page is removed', async () => {
    const { store, put, list } = await setUp();
    const refs = Array.from({ length: 2100 }, (_, id) => refOf('load', id));
    await Promise.all(refs.map((each) => put(each)));
    const keys = [];
    await store.list('load', (page) =>
      Promise.all(page.map((entry) => (keys.push(entry.key), store.remove(entry)))),
    );
    expect({ keys: keys.sort(), left: await list() }).toEqual({
      keys: refs.map(({ key }) => key).sort(),
      left: [],
    });
  });

  test('a lock has one owner, and keys do not share it', async () => {
    const { store } = await setUp();
    const unlocks = [await store.tryLock('a'), await store.tryLock('b')];
    expect(await store.tryLock('a')).toBeUndefined();
    for (const unlock of unlocks) await unlock();
    await expect(Promise.resolve((await store.tryLock('a'))())).resolves.toBeUndefined();
  });

  test('the least recently used come first', async () => {
    const { store, put } = await setUp();
    const refs = [refOf('a', 1), refOf('b', 2), refOf('a', 3)];
    for (const each of refs) await put(each);
    store.touch(refs[0]);
    async function keys(name, cursor = store.leastUsed(name)) {
      const { value } = await cursor.next();
      return value ? [value.key, ...(await keys(name, cursor))] : [];
    }
    expect({ all: await keys(), ofA: await keys('a') }).toEqual({
      all: [1, 2, 0].map((index) => refs[index].key),
      ofA: [refs[2].key, refs[0].key],
    });
    expect((await store.usage('a')).entries).toBe(2);
  });

  test('notes are kept by name and kind', async () => {
    const { store } = await setUp();
    await store.writeNote('a/b', 'ttl', '5');
    expect({
      ttl: await store.readNote('a/b', 'ttl'),
      record: await store.readNote('a/b', 'record'),
    }).toEqual({ ttl: '5', record: undefined });
    await store.writeNote('a/b', 'ttl', undefined);
    expect(await store.readNote('a/b', 'ttl')).toBeUndefined();
  });
});
