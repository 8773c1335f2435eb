import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { basename, join, relative } from 'node:path';
import { gzipSync } from 'node:zlib';
import { openCache } from '../../dist/index.mjs';
import { zipSync } from 'fflate';
import { describe, expect, test } from 'vitest';
import { withServer } from '../support/http.js';
import { cli, filesIn, project, tempDir, warnings } from '../support/sandbox.js';

const FILES = { 'data/größe.csv': 'a,b\n'.repeat(50_000), 'read me.txt': 'hello', empty: '' };
const contentOf = (folder) =>
  Object.fromEntries(filesIn(folder).map((path) => [relative(folder, path), fs.readFileSync(path, 'utf8')]));
const zip = (files, options) =>
  Buffer.from(
    zipSync(
      Object.fromEntries(
        Object.entries(files).map(([name, text]) => [name, [Buffer.from(text), options?.[name] ?? {}]]),
      ),
    ),
  );
const SYMLINK = { os: 3, attrs: (0o120777 << 16) >>> 0 };

function tar(files, ...flags) {
  const app = project(Object.fromEntries(Object.entries(files).map(([name, text]) => [`in/${name}`, text])));
  return execFileSync('tar', ['-c', ...flags, '-C', join(app.dir, 'in'), '.']);
}

async function serving(body, options) {
  const setUp = await withServer((request, response) => response.end(body), options);
  return {
    ...setUp,
    get: (more, name = 'set') => setUp.http.download(`${setUp.url}/${name}`, { extract: true, ...more }),
  };
}

test.each([
  ['zip', () => zip(FILES)],
  ['tar', () => tar(FILES)],
  ['tar.gz', () => tar(FILES, '-z')],
])('a %s is unpacked once, counts, and goes with its entry', async (_, archive) => {
  const { get, dir, requests } = await serving(archive());
  const [folder, other] = await Promise.all([get(), get()]);
  const { ino } = fs.statSync(join(folder, 'empty'));
  expect({ content: contentOf(folder), other, again: await get(), requests: requests.length }).toEqual({
    content: FILES,
    other: folder,
    again: folder,
    requests: 1,
  });
  expect(fs.statSync(join(folder, 'empty')).ino).toBe(ino);
  expect((await openCache(dir).list())[0].size).toBeGreaterThan(200_000 + archive().length);
  await openCache(dir).clear();
  expect(fs.readdirSync(join(dir, '_downloads'))).toEqual([]);
});

test('a gz gives its file', async () => {
  const path = await (await serving(gzipSync('rows'))).get({}, 'rows.csv.gz');
  expect({ name: basename(path), text: fs.readFileSync(path, 'utf8') }).toEqual({
    name: 'rows.csv',
    text: 'rows',
  });
});

test("an edited or removed file comes back without a download, and the user's own file stays", async () => {
  const { get, dir, requests } = await serving(zip(FILES));
  const folder = await get();
  fs.writeFileSync(join(folder, 'read me.txt'), 'HELLO');
  fs.writeFileSync(join(folder, 'data/mine'), 'mine');
  fs.rmSync(join(folder, 'empty'));
  expect({ content: contentOf(await get()), requests: requests.length }).toEqual({
    content: { ...FILES, 'data/mine': 'mine' },
    requests: 1,
  });
  await openCache(dir).clear();
  expect(contentOf(folder)).toEqual({ 'data/mine': 'mine' });
});

test('what is unpacked must fit `maxSize`', async () => {
  const { get, stored } = await serving(zip(FILES), { maxSize: '100kB' });
  expect({ content: contentOf(await get()), stored: await stored(), warnings: warnings() }).toEqual({
    content: FILES,
    stored: [],
    warnings: [expect.stringContaining('TOO_LARGE')],
  });
});

test('`to` and the CLI get the unpacked files', { tags: 'slow' }, async () => {
  const { url, dir } = await serving(tar(FILES, '-z'));
  const to = join(tempDir(), 'set');
  const { stdout } = await cli(dir, 'get', url, '--extract', '--to', to, '--json');
  expect({ ...JSON.parse(stdout), content: contentOf(to) }).toEqual({
    path: to,
    size: 200_005,
    content: FILES,
  });
  expect((await cli(dir, 'get', url, '--checksum', `md5:${'0'.repeat(32)}`)).stderr).toContain('has the MD5');
});

test('a link to a file becomes a copy', async () => {
  const { get } = await serving(zip({ 'a/link': '../b', b: 'text' }, { 'a/link': SYMLINK }));
  expect(contentOf(await get())).toEqual({ 'a/link': 'text', b: 'text' });
});

describe('an archive is refused, with nothing unpacked', () => {
  function claiming(size) {
    const bytes = zip({ a: 'a'.repeat(1000) });
    bytes.writeUInt32LE(size, bytes.lastIndexOf('PK\x01\x02') + 24);
    return bytes;
  }
  function garbled() {
    const bytes = zip({ a: 'some text' }, { a: { level: 0 } });
    bytes[bytes.indexOf('some')]++;
    return bytes;
  }
  const header = () => tar({ a: '' }).subarray(512, 1024);

  test.each([
    ['a zip with ..', () => zip({ fine: '', '../../out': '' }), 'leads outside'],
    ['a zip with backslashes', () => zip({ '..\\out': '' }), 'leads outside'],
    [
      'a tar with an absolute path',
      () => tar({ a: '' }, '-P', '--transform', 's,^./a,/out,'),
      'leads outside',
    ],
    ['a link out of it', () => zip({ link: '../..', 'link/out': '' }, { link: SYMLINK }), 'leads outside'],
    ['a zip that is too large', () => claiming(3e9), 'more than 1 GB'],
    ['a zip that is larger than it says', () => claiming(10), 'too many bytes'],
    [
      'a tar of too many files',
      () => gzipSync(Buffer.alloc(512 * 100_001, header())),
      'more than 100,000 files',
    ],
    ['a garbled zip', garbled, 'fails its checksum'],
    ['a tar that is cut short', () => tar({ a: 'a'.repeat(9000) }).subarray(0, 3000), 'runcated'],
    ['a gz that is cut short', () => gzipSync('rows'.repeat(9000)).subarray(0, -9), 'unexpected end'],
    ['a login page', () => '<html>', 'not a zip'],
  ])('%s', async (_, archive, why) => {
    const { get, dir } = await serving(archive());
    await expect(get()).rejects.toMatchObject({ code: 'BAD_ARCHIVE', message: expect.stringContaining(why) });
    expect(filesIn(dir, /unpacked|\.tmp|out$/)).toEqual([]);
  });
});

test('`to` also gets the empty folders', async () => {
  const { get } = await serving(zip({ 'empty/': '', 'a.txt': 'a' }));
  expect(fs.readdirSync(await get({ to: join(tempDir(), 'out') }))).toEqual(['a.txt', 'empty']);
});
