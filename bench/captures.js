import { createRequire } from 'node:module';
import { feature } from 'topojson-client';
import { cachedFetch } from '../dist/index.mjs';
import { dataset, freshDir, race, row } from './measure.js';
import { CONTESTANTS, record } from './peers.js';

const KEYS = 500;

const library = createRequire(new URL('../test/libraries/', import.meta.url));

/** No request is sent: each function only could use its client. */
function withClients(cached) {
  const options = { baseURL: 'http://127.0.0.1:9', apiKey: 'none' };
  const openai = new (library('openai').OpenAI)(options);
  const anthropic = new (library('@anthropic-ai/sdk').Anthropic)(options);
  const octokit = new (library('@octokit/rest').Octokit)({ baseUrl: options.baseURL });
  const axios = library('axios').create({ baseURL: options.baseURL });
  const functions = {
    openai: async (url, page) => (url ? record(url, page) : openai.chat.completions.create({})),
    Anthropic: async (url, page) => (url ? record(url, page) : anthropic.messages.create({})),
    Octokit: async (url, page) => (url ? record(url, page) : octokit.rest.issues.listForRepo({})),
    axios: async (url, page) => (url ? record(url, page) : axios.get('/')),
  };
  return Object.fromEntries(Object.entries(functions).map(([name, fn]) => [name, cached(fn, { name })]));
}

/** A value is hashed at a function's first call, so each round has a new copy and a new function. */
async function hashing(cached, name, make) {
  const copies = [];
  const firstCall = (value) => cached(() => Object.keys(value).length, { name: 'hashed' }).has.call({});
  const times = await race(
    {
      large: () => firstCall(copies.pop()),
      empty: () => firstCall([]),
      json: () => JSON.stringify(copies.pop()),
    },
    { rounds: 9, before: () => (copies[0] ??= make()) },
  );
  row(`hashing ${name}, captured`, times.large - times.empty, '`JSON.stringify`', times.json);
}

export default async function captures() {
  const cached = cachedFetch(freshDir());
  const [rate, config, flights] = [1.2, { region: 'eu' }, dataset('flights-200k.json')];
  let year = 2023;
  const clients = withClients(cached);
  const loads = {
    ...clients,
    floor: await CONTESTANTS['the floor'](freshDir(), record),
    constants: cached(async (url, page) => rate && config.region && record(url, page), { name: 'constants' }),
    variable: cached(async (url, page) => year && record(url, page), { name: 'variable' }),
    table: cached(async (url, page) => flights.at(page) && record(url, page), { name: 'table' }),
  };
  year++;
  const calls = Object.entries(loads).map(([name, load]) => [name, (index) => load('url', index % KEYS)]);
  const hit = await race(Object.fromEntries(calls), { batch: 1000, rounds: 15 });
  row('hit, 1 kB, captured constants', hit.constants, 'the floor', hit.floor);
  row('hit, 1 kB, a `let` that is assigned to', hit.variable, 'captured constants', hit.constants);
  row('hit, 1 kB, a captured table of 200,000 rows', hit.table, 'captured constants', hit.constants);
  for (const name of Object.keys(clients))
    row(`hit, 1 kB, a captured ${name} client`, hit[name], 'captured constants', hit.constants);

  const atlas = dataset('us-10m.json');
  await hashing(cached, '200,000 rows of numbers', () => dataset('flights-200k.json'));
  await hashing(cached, '42,000 rows with text', () => dataset('zipcodes.csv'));
  await hashing(cached, 'US states as GeoJSON', () => feature(atlas, atlas.objects.states));
}
