// Archives, names and text as servers really send them.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { basename, join, relative } from 'node:path';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { withServer } from '../support/http.js';
import { filesIn, project, setEnv, tempDir, warnings } from '../support/sandbox.js';
import { has } from '../support/servers.js';

const hasPrograms = has('zip', '-v') && ['bzip2', 'xz', 'zstd'].every((program) => has(program, '--version'));
const latin1 = (text) => Buffer.from(text, 'latin1');
const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');
const contentOf = (folder) =>
  Object.fromEntries(filesIn(folder).map((path) => [relative(folder, path), fs.readFileSync(path, 'utf8')]));

/** What a command prints in a folder with these files. Each character of a name is one byte. */
function made(command, files = {}) {
  const cwd = tempDir();
  for (const [name, text] of Object.entries(files)) fs.writeFileSync(latin1(join(cwd, name)), text);
  return execFileSync('sh', ['-c', command], { cwd, env: { ...process.env, LC_ALL: 'C' }, maxBuffer: 1e8 });
}
const ZIP = 'zip -q .zip * && cat .zip';

async function serving(body, headers) {
  const setUp = await withServer((request, response) => response.writeHead(200, headers).end(body));
  const get = (name, options) => setUp.http.download(`${setUp.url}/${name}`, options);
  return {
    ...setUp,
    get,
    unpack: async (options) => contentOf(await get('set', { extract: true, ...options })),
  };
}

describe.skipIf(!hasPrograms)('a zip', () => {
  test("with an entry for its own folder, as Dropbox's have, is unpacked", async () => {
    const zip = made('mkdir in; zip -qr .zip in a.csv; printf "@ in/\\n@=/\\n" | zipnote -w .zip; cat .zip', {
      'a.csv': 'a',
    });
    expect(zip.includes('in/')).toBe(false);
    expect(await (await serving(zip)).unpack()).toEqual({ 'a.csv': 'a' });
  });

  test.each(['echo', 'head -c 70000 /dev/zero'])(
    'followed by the output of `%s` is unpacked',
    async (more) => {
      expect(await (await serving(made(`${ZIP}; ${more}`, { 'a.csv': 'a' }))).unpack()).toEqual({
        'a.csv': 'a',
      });
    },
  );

  test.each([
    ['shift_jis', '\x95\x5c.csv', '表.csv'],
    ['shift_jis', 'data\x83\x41.csv', 'dataア.csv'],
    ['gbk', '\xca\xfd\xbe\xdd.csv', '数据.csv'],
    ['cp866', '\xa4\xa0\xad\xad\xeb\xa5.csv', 'данные.csv'],
  ])('with names in %s warns, until `charset` makes them right', async (charset, bytes, name) => {
    const { unpack, requests } = await serving(made(ZIP, { [bytes]: 'a' }));
    await unpack();
    expect(warnings()).toEqual([expect.stringMatching(/UNKNOWN_CHARSET.*`charset`/)]);
    expect([await unpack({ charset }), requests.length]).toEqual([{ [name]: 'a' }, 1]);
  });

  test('with Western names from DOS or in UTF-8 needs no `charset`', async () => {
    const { unpack } = await serving(made(ZIP, { 'B\x84r.csv': 'a', 'caf\xc3\xa9': 'b' }));
    expect([await unpack(), warnings()]).toEqual([{ 'Bär.csv': 'a', café: 'b' }, []]);
  });
});

describe('a tar', () => {
  const LONG = 'x'.repeat(120);

  test.each(['gnu', 'pax'])(
    'in the %s format keeps names in Latin-1 apart, long ones too',
    async (format) => {
      const files = { 'Bär.csv': 'a', 'Bör.csv': 'b', [`${LONG}ä`]: 'c', [`${LONG}ö`]: 'd' };
      const { unpack } = await serving(made(`tar -c -H ${format} *`, files));
      expect([await unpack(), warnings()]).toEqual([files, []]);
    },
  );

  test.each(['v7', 'ustar', 'oldgnu', 'pax'])(
    'in the %s format has its folders and links',
    async (format) => {
      const deep = format === 'v7' ? 'd' : `${'d'.repeat(70)}/${'e'.repeat(70)}`;
      const tar = made(`mkdir -p ${deep}; ln a hard; ln -s a soft; cp a ${deep}/b; tar -c -H ${format} .`, {
        a: 'a',
      });
      expect(await (await serving(tar)).unpack()).toEqual({
        a: 'a',
        hard: 'a',
        soft: 'a',
        [`${deep}/b`]: 'a',
      });
    },
  );

  test('keeps both files where two names are read as one, and the later where a name comes twice', async () => {
    const tar = made('tar -cf .tar *; echo new > a; tar -rf .tar a; cat .tar', {
      a: 'old',
      'b\xc3\xa4r': '1',
      bär: '2',
    });
    expect([await (await serving(tar)).unpack(), warnings()]).toEqual([
      { a: 'new\n', bär: '1', 'bär (2)': '2' },
      [expect.stringMatching(/NAME_TAKEN/)],
    ]);
  });

  test.each(['-H gnu', '-H pax', '-H pax --sparse-version=0.0', '-H pax --sparse-version=0.1'])(
    'that is sparse (%s) is refused as such',
    async (flags) => {
      const { unpack } = await serving(made(`truncate -s 1M disk; echo end >> disk; tar -cS ${flags} disk`));
      await expect(unpack()).rejects.toThrow(/'disk' is a sparse file/);
    },
  );
});

describe.skipIf(!hasPrograms).each([
  ['gzip', 'gz'],
  ['bzip2', 'bz2'],
  ['xz', 'xz'],
  ['zstd', 'zst'],
])('%s', (program, extension) => {
  const ROWS = Array.from({ length: 50_000 }, (_, row) => `${row},${row * row}\n`).join('');

  test('is unpacked: a tar, and a file of several streams', async () => {
    const tar = await serving(made(`tar -c a | ${program}`, { a: ROWS }));
    expect(sha256((await tar.unpack()).a)).toBe(sha256(ROWS));
    const { get } = await serving(made(`${program} < a; ${program} < a`, { a: ROWS }));
    const path = await get(`rows.csv.${extension}`, { extract: true });
    expect([basename(path), sha256(fs.readFileSync(path))]).toEqual(['rows.csv', sha256(ROWS + ROWS)]);
  });

  test('that is cut short or has a wrong byte is refused', async () => {
    const whole = made(`tar -c a | ${program}`, { a: ROWS });
    for (const bytes of [whole.subarray(0, -3), whole.with(40_000, whole[40_000] ^ 1)])
      await expect((await serving(bytes)).unpack()).rejects.toMatchObject({ code: 'BAD_ARCHIVE' });
  });

  test('that would fill the disk is refused, in little memory', { timeout: 240_000 }, async () => {
    const stream = made(`head -c 20M /dev/zero | ${program}`);
    const { url } = await serving(
      Buffer.concat([made(`tar -c a | ${program}`, { a: 'a' }), ...Array(400).fill(stream)]),
    );
    const app = project({
      'main.mjs': `import { httpCache } from 'fetchkeep';
await httpCache().download('${url}', { extract: true }).catch(({ message }) => console.log(message));`,
    });
    // The limit is on all that the process can write to, Buffers too. Node 24 reserves 1 GB of that for code.
    const kilobytes = process.version.startsWith('v20') ? 800_000 : 1_800_000;
    const capped = ['-c', `ulimit -d ${kilobytes}; exec "${process.execPath}" main.mjs`];
    expect(await app.run(capped, { node: 'sh' })).toContain('unpacks to more than 1 GB');
  });
});

test.skipIf(!hasPrograms)('a format whose program is missing is named, with what to do', async () => {
  const { unpack } = await serving(made('echo a | zstd'));
  setEnv('PATH', tempDir());
  await expect(unpack()).rejects.toThrow(/zstd format, which needs the program zstd.*Install/);
});

test.skipIf(!hasPrograms)('xz is unpacked and checked without its program too', async () => {
  const whole = made('seq 50000 | xz; echo end | xz');
  const [good, bad] = [await serving(whole), await serving(whole.with(1000, whole[1000] ^ 1))];
  const expected = sha256(made('seq 50000; echo end'));
  setEnv('PATH', tempDir());
  expect(sha256(fs.readFileSync(await good.get('a.xz', { extract: true })))).toBe(expected);
  await expect(bad.unpack()).rejects.toThrow(/xz data is damaged/);
});

test.each([
  ['tar -cz a; echo', { a: 'a' }],
  ['tar -cz -T /dev/null', {}],
])('the output of `%s` is unpacked', async (command, files) => {
  const { get } = await serving(made(command, files));
  expect(contentOf(await get('set.tgz', { extract: true }))).toEqual(files);
});

describe('an error page in place of an archive', () => {
  const mending = (request, response, count) =>
    response.end(count === 1 ? '<!doctype html>Too many downloads' : gzipSync('rows'));

  test('is fetched again', async () => {
    const { http, url } = await withServer(mending);
    await expect(http.download(url, { extract: true })).rejects.toThrow(/HTML/);
    expect(fs.readFileSync(await http.download(url, { extract: true }), 'utf8')).toBe('rows');
  });

  test('is fetched again at once if it was a hit', async () => {
    const { http, url } = await withServer(mending);
    await http.download(url);
    expect(fs.readFileSync(await http.download(url, { extract: true }), 'utf8')).toBe('rows');
  });

  test('still hits without `extract`, and costs a 304 with it', async () => {
    const { http, url, requests } = await withServer(({ headers }, response) =>
      response.writeHead(headers['if-none-match'] ? 304 : 200, { etag: '"1"' }).end('Rar!'),
    );
    for (const options of [{ extract: true }, { extract: true }]) {
      await expect(http.download(url, options)).rejects.toThrow(/RAR format/);
      await http.download(url);
    }
    expect(requests.map(({ headers }) => headers['if-none-match'])).toEqual([undefined, '"1"']);
  });
});

describe('a download with a Content-Encoding', () => {
  const [CSV, GZIP] = [Buffer.from('a,b\n'), { 'content-encoding': 'gzip' }];

  test.each([
    ['a.csv', gzipSync(CSV), GZIP, CSV],
    ['a.csv', brotliCompressSync(CSV), { 'content-encoding': 'br' }, CSV],
    ['a.csv', CSV, GZIP, CSV],
    ['a.zst', CSV, { 'content-encoding': 'zstd' }, CSV],
    ['a.csv.gz', gzipSync(CSV), GZIP, gzipSync(CSV)],
    ['a.csv.gz', gzipSync(gzipSync(CSV)), GZIP, gzipSync(CSV)],
  ])(
    'is the file that was meant, under the checksum of either form: %s (%#)',
    async (name, sent, headers, meant) => {
      for (const options of [{}, { sha256: sha256(sent) }, { checksum: `sha256:${sha256(meant)}` }]) {
        const { get, requests } = await serving(sent, headers);
        const files = [await get(name, options), await get(name, options)].map((path) =>
          fs.readFileSync(path),
        );
        expect([...files, requests.length]).toEqual([meant, meant, 1]);
      }
    },
  );

  test.skipIf(!hasPrograms)('is unpacked if it is a zip', async () => {
    const { unpack } = await serving(gzipSync(made(ZIP, { 'a.csv': 'a' })), GZIP);
    expect(await unpack()).toEqual({ 'a.csv': 'a' });
  });
});

test.each([
  ["attachment; filename*=ISO-8859-1''caf%E9.csv", 'café.csv'],
  ['attachment; filename="caf\xc3\xa9.csv"', 'café.csv'],
  ['attachment; filename=caf\xe9.csv', 'café.csv'],
  ['filename="cafe.csv"; filename*="UTF-8\'\'caf%C3%A9.csv"', 'café.csv'],
  ['inline; filename="a \\"b\\"; c.csv"', 'a _b_; c.csv'],
  ["attachment; filename*=UTF-8''%ZZ; filename=a b.csv;", 'a b.csv'],
  ['attachment; filename=caf%C3%A9%201.csv', 'café 1.csv'],
  ['attachment; filename=100%.csv', '100%.csv'],
  ['attachment', 'url.csv'],
])('Content-Disposition: %s gives %s', async (header, name) => {
  const { get } = await serving(Buffer.from('a'), { 'content-disposition': header });
  expect(basename(await get('url.csv'))).toBe(name);
});

describe('text whose bytes contradict its label', () => {
  async function read(bytes, label, options) {
    const { http, url } = await serving(bytes, { 'content-type': `text/csv; charset=${label}` });
    return [await http.text(url, options), warnings().length];
  }
  const CYRILLIC = latin1('\xe4\xe0\xed\xed\xfb\xe5');

  test.each([
    ['utf8', 'ISO-8859-1'],
    ['utf8', 'utf-16'],
    ['latin1', 'UTF-8'],
    ['latin1', 'utf-16'],
    ['utf16le', 'UTF-8'],
    ['latin1', 'ISO-8859-1'],
    ['utf16le', 'utf-16'],
  ])('is right in %s, declared as %s', async (encoding, label) => {
    const text = 'name\nZoë Müller\n';
    expect(await read(Buffer.from(text, encoding), label)).toEqual([text, 0]);
  });

  test('is not UTF-16 in Cyrillic, whose bytes are valid UTF-8 too', async () => {
    expect(await read(Buffer.from('данные', 'utf16le'), 'utf-16')).toEqual(['данные', 0]);
  });

  test('is settled by `charset`, and gets a warning without', async () => {
    expect(await read(CYRILLIC, 'utf-8', { charset: 'windows-1251' })).toEqual(['данные', 0]);
    expect(await read(Buffer.from('Ã©', 'latin1'), 'latin1', { charset: 'latin1' })).toEqual(['Ã©', 0]);
    expect(await read(latin1('é'), 'latin1', { charset: 'gbk' })).toEqual(['é', 0]);
    await read(CYRILLIC, 'utf-8');
    expect(warnings()).toEqual([expect.stringMatching(/not in utf-8, which it declares.*`charset`/)]);
  });

  test('is plain if it is only labelled as gzip', async () => {
    const { http, url } = await serving('a,b\r\n', { 'content-encoding': 'gzip' });
    expect(await http.text(url)).toBe('a,b\r\n');
  });
});
