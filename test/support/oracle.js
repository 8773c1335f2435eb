// Runs scripts beside their oracle: the same script with FETCHKEEP_MODE=off.
import { expect } from 'vitest';
import { addLibraries, project } from './sandbox.js';

export const PRELUDE = `import { cachedFetch, file, httpCache } from 'fetchkeep';
const cached = cachedFetch('cache', { store: process.env.STORE });
const print = (...values) => console.log(JSON.stringify(values));
const tick = () => new Promise((resolve) => setTimeout(resolve, 2));
`;

/** A project whose `main.mjs` is `body`. `{SERVER}` in a file stands for `server`. `isSerial` keeps a run and its oracle apart. */
export function script(body, { files = {}, server = '', flags = [], env: baseEnv, isSerial, node } = {}) {
  const all = { 'main.mjs': PRELUDE + body, ...files };
  const app = project(
    Object.fromEntries(
      Object.entries(all).map(([name, text]) => [
        name,
        typeof text === 'string' ? text.replaceAll('{SERVER}', server) : text,
      ]),
    ),
  );
  addLibraries(app);

  async function run({ args = [], env } = {}) {
    const { code, stdout, stderr } = await app.start([...flags, 'main.mjs', ...args], {
      env: { FETCHKEEP_LOG: '1', ...baseEnv, ...env },
      node,
    }).done;
    if (code !== 0) throw new Error(`Exit code ${code}: ${stdout}${stderr}`);
    return {
      output: stdout.trim(),
      misses: [...stderr.matchAll(/^fetchkeep: +(?:miss|renew) +(.*)/gm)].map(([, line]) => line),
      warnings: [...stderr.matchAll(/\[FETCHKEEP_(\w+)\] FetchkeepWarning: (.*)/g)].map(
        ([, code, text]) => `${code}: ${text}`,
      ),
    };
  }
  const oracle = async ({ args, env } = {}) =>
    (await run({ args, env: { ...env, FETCHKEEP_MODE: 'off' } })).output;

  const both = async (options) =>
    isSerial ? [await oracle(options), await run(options)] : Promise.all([oracle(options), run(options)]);

  /** A change is `[from, to]` in `main.mjs`, `[file, from, to]`, `{ args, env }`, or a function of the project. */
  async function apply(change) {
    if (typeof change === 'function') return (await change(app)) ?? {};
    if (!Array.isArray(change)) return change;
    app.edit(...(change.length === 2 ? ['main.mjs', ...change] : change));
    return {};
  }

  return {
    ...app,
    run,
    oracle,
    apply,
    /** The first run is right and silent, and the second computes nothing. Gives their output. */
    async expectCached(options) {
      const [output, first] = await both(options);
      expect(first, 'the first run').toMatchObject({ output, warnings: [] });
      expect(await run(options), 'the rerun').toEqual({ output, misses: [], warnings: [] });
      return output;
    },
    async expectHit(change, output, options) {
      expect(await run({ ...options, ...(await apply(change)) }), 'after a harmless change').toEqual({
        output,
        misses: [],
        warnings: [],
      });
    },
    /** The change alters what the oracle prints, and the cached run follows it. */
    async expectMiss(change, before, options) {
      options = { ...options, ...(await apply(change)) };
      const [output, changed] = await both(options);
      expect(output, 'the oracle after the change').not.toBe(before);
      expect(changed, 'after the change').toMatchObject({ output, warnings: [] });
      return changed;
    },
  };
}
