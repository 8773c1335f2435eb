// The checks that every target must pass. The oracle is the same project on plain Node, with caching off.
import assert from 'node:assert/strict';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { App } from './app.js';
import { startServer } from './server.js';

const upgrade = (name, from, to) => async (app) => {
  app.edit(`packages/${name}/index.js`, from, to);
  app.edit(`packages/${name}/package.json`, '1.0.0', '1.0.1');
  await app.install();
};

const EDITS = {
  'the function': (app) => app.edit('program.js', 'n * 1001', 'n * 1002'),
  'a helper': (app) => app.edit('helper.js', 'amount + 7', 'amount + 8'),
  'a constant': (app) => app.edit('helper.js', '0.19', '0.21'),
  'a module that is imported late': (app) => app.edit('late.js', "'late '", "'later '"),
  "a factory's argument": (app) => app.edit('program.js', 'scaleBy(3)', 'scaleBy(4)'),
  'a private field': (app) => app.edit('program.js', 'Account(9000)', 'Account(9001)'),
  'a captured table': (app) => app.edit('program.js', 'id * 1.5', 'id * 2.5'),
  'a package': upgrade('units', '0.25', '0.75'),
  "a package's dependency": upgrade('ratio', '0.62', '0.63'),
  'input files': (app) => app.write({ 'data/region.txt': 'south\n', 'data/more.txt': '' }),
  'the environment': (app) => void (app.unit = 'lb'),
  // A minifier hands out names by position, and two pinned functions must not take each other's entries.
  'the place of two pinned functions': (app) => {
    app.edit('program.js', /(const pinnedUsers .*\n)(const pinnedPosts .*\n)/, '$2$1');
    app.edit('program.js', 'pinnedUsers(1)', 'pinnedUsers(2)');
  },
};

/** Runs a task, and checks that it prints nothing but the warnings that the target is known for. */
async function run(app, task, input, env) {
  const { report, output } = await app.run(task, input, env);
  const { warnings = [], isChatty } = app.target;
  const codes = new Set(Array.from(output.matchAll(/FETCHKEEP_(\w+)/g), ([, code]) => code));
  if (task === 'calls') assert.deepEqual([...codes], warnings, output);
  else assert.deepEqual([...codes], [], output);
  if (!isChatty && codes.size === 0) assert.equal(output, '');
  return report;
}

async function checkCalls(app, check) {
  const oracle = new App({ command: [process.execPath, 'main.js'] }, app.packed);
  await oracle.install();
  let earlier;
  async function compare() {
    const expected = await run(oracle, 'calls', '', {
      FETCHKEEP_MODE: 'off',
      PROBE_UNIT: oracle.unit ?? 'kg',
    });
    const found = await run(app, 'calls', '', { PROBE_UNIT: app.unit ?? 'kg' });
    assert.deepEqual(found.values, expected.values);
    earlier = expected.values;
    return found.hits;
  }
  const cacheable = () => Object.keys(earlier).filter((name) => app.target.caches?.test(name) ?? true);

  await check('a first run computes', async () => assert.deepEqual(await compare(), []));
  await check('a second run hits', async () => {
    await app.build();
    assert.deepEqual(await compare(), cacheable());
  });
  for (const [what, edit] of Object.entries(EDITS))
    await check(`an edit of ${what} shows`, async () => {
      const before = earlier;
      await Promise.all([app, oracle].map(edit));
      await app.build();
      await compare();
      assert.notDeepEqual(earlier, before, 'The edit changes no result');
    });
  await check('a run after the edits hits', async () => assert.deepEqual(await compare(), cacheable()));
}

/** Whether the time of some lock moves on while its owner waits. */
async function isLeaseRenewed({ dir }) {
  const folder = join(dir, 'cache/.fetchkeep');
  const times = () =>
    fs
      .readdirSync(folder, { recursive: true })
      .filter((name) => name.endsWith('.lock'))
      .map((name) => fs.statSync(join(folder, name), { throwIfNoEntry: false })?.mtimeMs ?? 0);
  const first = Math.max(...times());
  for (let round = 0; round < 100; round++, await setTimeout(100))
    if (Math.max(...times()) > first + 1000) return true;
  return false;
}

async function checkNetwork(app, check) {
  let wasRenewed;
  const { url, requests } = await startServer(async () => (wasRenewed = await isLeaseRenewed(app)));
  await check('requests and downloads are made once', async () => {
    const [first, second] = [await run(app, 'downloads', url), await run(app, 'downloads', url)];
    assert.deepEqual(first, {
      json: { url: '/rows.json', number: 1 },
      fetched: { url: '/fetched.json', number: 2 },
      file: '{"url":"/file.json","number":3}',
      tar: ['a.txt'],
      zip: [],
    });
    assert.deepEqual({ second, requests: requests.length }, { second: first, requests: 5 });
  });
  await check('an https URL starts a handshake', async () => {
    assert.equal(await run(app, 'secure', url), 'NETWORK');
    assert.ok(requests.includes('handshake'));
  });
  const count = app.target.buildsAlone ? 1 : 4;
  await check(`${count} on one key: it is computed once, under a lease`, async () => {
    const results = await Promise.all(
      Array.from({ length: count }, (_, index) =>
        run(app, 'slow', url, { PROBE_REPORT: `report-${index}.json` }),
      ),
    );
    assert.deepEqual(
      { results: new Set(results).size, requests: requests.filter((path) => path === '/slow'), wasRenewed },
      { results: 1, requests: ['/slow'], wasRenewed: true },
    );
  });
}

/** `check(title, body)` runs one check and reports it. */
export async function probe(app, check) {
  const { hasSqlite, cli = [process.execPath, 'node_modules/fetchkeep/dist/cli.cjs'] } = app.target;
  await app.install();
  await app.build();
  await checkCalls(app, check);
  await checkNetwork(app, check);
  if (hasSqlite)
    await check("the runtime's own SQLite stores", async () => {
      for (const hits of [0, 1])
        assert.deepEqual(await run(app, 'inStore', 'sqlite'), { value: '616263', hits });
    });
  await check('the CLI lists, verifies and clears', async () => {
    assert.match(await app.exec([...cli, 'ls']), /\bslow\b/);
    await app.exec([...cli, 'verify']);
    await app.exec([...cli, 'clear', '--yes']);
    assert.deepEqual(JSON.parse(await app.exec([...cli, 'ls', '--json'])), []);
  });
}
