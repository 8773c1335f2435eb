// @module-tag slow
import ts from 'typescript';
import { describe, expect, test } from 'vitest';
import { project, TSX } from '../support/sandbox.js';

const MAIN = `
import { cachedFetch } from 'fetchkeep';
function passOn(a, b, descriptor) {
  const method = descriptor?.value ?? a;
  const wrapped = function (...args) { return method.apply(this, args); };
  return descriptor ? { ...descriptor, value: wrapped } : wrapped;
}
class Api {
  static prefix = 's';
  #secret;
  #count = Math.random();
  constructor(base, secret) { this.base = base; this.#secret = secret; }
  @cachedFetch('cache', { ttl: '1h' }) async user(id) { console.log('ran'); this.#count++; return this.base + this.#secret + id; }
  @cachedFetch('cache') @passOn async inner(id) { console.log('ran'); return 'i' + this.base + (await this.user(id)); }
  @passOn @cachedFetch async outer(id) { console.log('ran'); return 'o' + this.base + id; }
  @cachedFetch('cache') static async make(id) { console.log('ran'); return this.prefix + id; }
  @cachedFetch('cache') async *pages() { console.log('ran'); yield this.base; }
}
const apis = [new Api('a', 'x'), new Api('b', 'x'), new Api('a', 'y')];
const out = [await Api.make(1)];
for (const api of apis) {
  out.push(await api.user(1), await api.inner(1), await api.outer(1));
  for await (const page of api.pages()) out.push(page);
}
console.log([...out, await apis[1].user.has(1), await new Api('c', 'x').user.has(1)].join());
`;
const RESULT = 's1,ax1,iaax1,oa1,a,bx1,ibbx1,ob1,b,ay1,iaay1,oa1,a,true,false';

describe.each([
  ['tsx', false],
  ['tsx', true],
  ['tsc', false],
  ['tsc', true],
])('%s, experimentalDecorators: %s', (compiler, experimentalDecorators) => {
  const tags = compiler === 'tsc' ? ['main'] : [];
  const compilerOptions = { experimentalDecorators, target: 'es2022', module: 'esnext' };
  function run(app, source) {
    if (compiler === 'tsx')
      app.write({ 'main.mts': source, 'tsconfig.json': JSON.stringify({ compilerOptions }) });
    else app.write({ 'main.mjs': ts.transpileModule(source, { compilerOptions }).outputText });
    return app.run(compiler === 'tsx' ? [...TSX, 'main.mts'] : 'main.mjs');
  }

  test(
    'methods are cached per instance, in either order with other decorators, and follow edits',
    { tags },
    async () => {
      const app = project();
      expect((await run(app, MAIN)).split('\n').at(-1)).toBe(RESULT);
      expect(await run(app, MAIN)).toBe(RESULT);
      expect(
        (await run(app, MAIN.replace('this.#secret + id', 'this.#secret + -id'))).split('\n').at(-1),
      ).toContain('ax-1,iaax-1,oa1');
    },
  );

  test('with sync: true, methods and getters give values, and follow the instance', { tags }, async () => {
    const app = project();
    const source = `import { cachedFetch } from 'fetchkeep';
class Stats {
  constructor(rows) { this.rows = rows; }
  @cachedFetch('cache', { sync: true }) get total() { console.log('ran'); return this.rows.reduce((a, b) => a + b); }
  @cachedFetch('cache', { sync: true }) share(at) { console.log('ran'); return this.rows[at] / this.total; }
}
const [a, b] = [new Stats([1, 3]), new Stats([1, 1])];
const out = [a.total, a.share(0), b.share(0), a.share.has(0)];
a.rows.push(4);
console.log([...out, a.total, a.share(0)].join());`;
    const result = '4,0.25,0.5,true,8,0.125';
    expect((await run(app, source)).split('\n').at(-1)).toBe(result);
    expect(await run(app, source)).toBe(result);
    await expect(run(app, source.replace(', { sync: true }', ''))).rejects.toThrow(
      'total is a getter. Add sync: true',
    );
  });

  test('a decorator on a field is an error that names the fix', () =>
    expect(
      run(
        project(),
        `import { cachedFetch } from 'fetchkeep'; class A { @cachedFetch('cache') load = async () => 1; }`,
      ),
    ).rejects.toThrow('load is a field. Make it a method'));
});
