// What every runtime runs. It writes what it got, and what was a hit, to the file `PROBE_REPORT`.
import fs, { readdirSync, readFileSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import path from 'node:path';
import { cachedFetch, httpCache } from 'fetchkeep';
import { toMiles } from 'units';
import { RATE, withFee } from './helper.js';

const cached = cachedFetch('cache');
const REGION = 'data/region.txt';
const PRICES = Array.from({ length: 500 }, (_, id) => ({ id, price: id * 1.5 }));

const body = cached(async (n) => n * 1001);
const helper = cached(async (n) => withFee(n));
const constant = cached(async (n) => n * RATE);
const miles = cached(async (km) => toMiles(km));
const late = cached(async (id) => (await import('./late.js')).label(id));
const environment = cached(async () => process.env.PROBE_UNIT);
const ownEnvironment = cached(async () => globalThis.Deno?.env.get('PROBE_UNIT') ?? process.env.PROBE_UNIT);
const namedRead = cached(async () => readFileSync(REGION, 'utf8'));
const promisedRead = cached(async () => readFile(REGION, 'utf8'));
const defaultRead = cached(async () => fs.readFileSync(path.join('data', 'region.txt'), 'utf8'));
const listing = cached(async () => readdirSync('data').sort());
const square = cached((n) => n * n, { sync: true });
const table = cached(async (from) =>
  PRICES.slice(from).map(({ id, price }) => ({ id: BigInt(id), price, day: new Date(id * 864e5) })),
);

const scaleBy = (factor) => cached(async (n) => n * factor, { name: 'scale' });
const [double, triple] = [scaleBy(2), scaleBy(3)];

class Account {
  #balance;

  constructor(balance) {
    this.#balance = balance;
  }

  async after(deposit) {
    return this.#balance + deposit;
  }
}
const after = cached(Account.prototype.after);
const opened = cached(async (balance) => ({ total: new Total(balance) }));

class Total {
  constructor(sum) {
    this.sum = sum;
  }

  describe() {
    return `total ${this.sum}`;
  }
}

const pinnedUsers = cached(async (id) => `user ${id}`, { version: 1 });
const pinnedPosts = cached(async (id) => `post ${id}`, { version: 1 });
const pinnedRead = cached(async () => readFileSync(REGION, 'utf8'), { name: 'read', version: 1 });
const pinnedOwnRead = cached(
  async () =>
    globalThis.Deno?.readTextFile(REGION) ?? globalThis.Bun?.file(REGION).text() ?? readFile(REGION, 'utf8'),
  { name: 'ownRead', version: 1 },
);

async function calls() {
  const list = {
    body: [body, () => body(2)],
    helper: [helper, () => helper(2)],
    constant: [constant, () => constant(100)],
    miles: [miles, () => miles(10)],
    late: [late, () => late(1)],
    environment: [environment, environment],
    ownEnvironment: [ownEnvironment, ownEnvironment],
    namedRead: [namedRead, namedRead],
    promisedRead: [promisedRead, promisedRead],
    defaultRead: [defaultRead, defaultRead],
    listing: [listing, listing],
    square: [square, () => square(3) + 1],
    table: [
      table,
      async () => (await table(1)).map(({ id, price, day }) => `${id + 1n} ${price} ${day.toJSON()}`).join(),
    ],
    double: [double, () => double(5)],
    triple: [triple, () => triple(5)],
    poor: [after, () => after.call(new Account(1), 5)],
    rich: [after, () => after.call(new Account(9000), 5)],
    instance: [opened, async () => (await opened(4)).total.describe()],
    pinnedUsers: [pinnedUsers, () => pinnedUsers(1)],
    pinnedPosts: [pinnedPosts, () => pinnedPosts(1)],
    pinnedRead: [pinnedRead, pinnedRead],
    pinnedOwnRead: [pinnedOwnRead, pinnedOwnRead],
  };
  const report = { values: {}, hits: [] };
  for (const [name, [wrapper, call]] of Object.entries(list)) {
    const before = wrapper.stats().hits;
    report.values[name] = await call();
    if (wrapper.stats().hits > before) report.hits.push(name);
  }
  return report;
}

async function downloads(url) {
  const http = httpCache('cache');
  return {
    json: await http.json(`${url}/rows.json`),
    fetched: await (await http.fetch(`${url}/fetched.json`)).json(),
    file: readFileSync(await http.download(`${url}/file.json`), 'utf8'),
    tar: readdirSync(await http.download(`${url}/files.tgz`, { extract: true })),
    zip: readdirSync(await http.download(`${url}/files.zip`, { extract: true })),
  };
}

/** The server speaks no TLS, but it sees whether a handshake begins. */
const secure = (url) =>
  httpCache('cache', { retry: 0 })
    .text(url.replace('http:', 'https:'))
    .catch((error) => error.code);

const slow = (url) => cached(async () => (await fetch(`${url}/slow`)).text(), { name: 'slow', version: 1 })();

async function inStore(store) {
  const bytes = cachedFetch('cache', { store })(async () => Buffer.from('abc'), {
    name: 'bytes',
    version: 1,
  });
  return { value: (await bytes()).toString('hex'), hits: bytes.stats().hits };
}

export async function run() {
  const { PROBE_TASK, PROBE_INPUT, PROBE_REPORT } = process.env;
  const report = await { calls, downloads, secure, slow, inStore }[PROBE_TASK](PROBE_INPUT);
  fs.writeFileSync(PROBE_REPORT, JSON.stringify(report));
  return 'done';
}
