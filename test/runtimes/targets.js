// Where the probe runs. Each target installs its tools, and gives:
//   command   runs the program; `build` comes before it, and `install` replaces the plain install
//   files     are added to the project, and `packages` installed in it
//   caches    matches the calls that hit there, if not all do; `warnings` are the codes that it then prints
//   isChatty  it prints text of its own; `buildsAlone`: two runs cannot share its output folder
import fs from 'node:fs';
import { join } from 'node:path';
import { exec, tool, versionAt } from './tools.js';

const CLI = 'node_modules/fetchkeep/dist/cli.cjs';
const nodeFolder = (major) => tool(`node-${process.platform}-${process.arch}@${major}`);
const nodeOf = async (major) => join(await nodeFolder(major), 'bin/node');

const node = (major) => async () => {
  const path = await nodeOf(major);
  const version = versionAt(await nodeFolder(major));
  return { version, command: [path, 'main.js'], cli: [path, CLI], hasSqlite: major >= 22 };
};

/** The bundle runs without the `node_modules` that it was made from, since they are out of its reach. */
const esbuild =
  (format, ...flags) =>
  async () => {
    const folder = await tool('esbuild@0');
    const bundle = `../bundle-${format}${flags.join('')}/main.${format === 'esm' ? 'mjs' : 'cjs'}`;
    const options = ['--bundle', '--platform=node', `--format=${format}`, `--outfile=${bundle}`, ...flags];
    return {
      version: versionAt(folder),
      async build(app) {
        const output = await app.exec([
          join(folder, 'bin/esbuild'),
          'main.js',
          '--log-level=warning',
          ...options,
        ]);
        if (output) throw new Error(output);
      },
      command: [await nodeOf(24), bundle],
      cli: [await nodeOf(24), CLI],
      hasSqlite: true,
      warnings: flags.includes('--minify') ? ['NO_NAME'] : [],
    };
  };

/** A tool that lies in the project, and runs on Node 24. `packages[0]` is the one whose version is shown. */
const inProject =
  (packages, [script, ...args], more) =>
  async () => ({
    packages,
    command: [await nodeOf(24), `node_modules/${script}`, ...args],
    cli: [await nodeOf(24), CLI],
    ...more,
  });

/** Installs anew, so that the copies of the local packages are fresh. */
const installWith = (command, leftovers) => async (app) => {
  const dependencies = { fetchkeep: `file:${app.packed.tarball}`, units: 'file:./packages/units' };
  app.write({ 'package.json': JSON.stringify({ private: true, type: 'module', dependencies }) });
  for (const name of leftovers) fs.rmSync(join(app.dir, name), { recursive: true, force: true });
  app.write({ 'yarn.lock': '' });
  await app.exec(command);
};

const IMPORT = "import { run } from '../program.js';";
const COMMONJS = { 'package.json': '{ "private": true }' };

export const DEFAULT_TARGETS = {
  node20: node(20),
  node24: node(24),
  node26: node(26),
  async deno() {
    const folder = await tool('deno@2');
    const run = [join(folder, 'deno'), 'run', '--allow-all'];
    return { version: versionAt(folder), command: [...run, 'main.js'], cli: [...run, CLI], hasSqlite: true };
  },
  async bun() {
    const folder = await tool('bun@1');
    const bun = join(folder, 'bin/bun.exe');
    return {
      version: versionAt(folder),
      command: [bun, 'main.js'],
      cli: [bun, CLI],
      hasSqlite: true,
      caches: /^pinned/,
      warnings: ['UNTRACEABLE'],
    };
  },
  'esbuild-esm': esbuild('esm'),
  'esbuild-cjs': esbuild('cjs'),
  'esbuild-esm-minify': esbuild('esm', '--minify'),
  'esbuild-cjs-minify': esbuild('cjs', '--minify'),
};

export const TARGETS = {
  ...DEFAULT_TARGETS,
  tsx: inProject(['tsx@4'], ['tsx/dist/cli.mjs', 'main.js'], { files: COMMONJS }),
  'ts-node': inProject(
    ['ts-node@10', 'typescript@5'],
    ['ts-node/dist/bin.js', '--transpile-only', 'main.js'],
    {
      files: {
        ...COMMONJS,
        'tsconfig.json': JSON.stringify({
          compilerOptions: { allowJs: true, esModuleInterop: true, module: 'commonjs', target: 'es2022' },
        }),
      },
    },
  ),
  jest: inProject(['jest@30', '@babel/preset-env@7'], ['jest/bin/jest.js', '--testTimeout=30000'], {
    files: {
      ...COMMONJS,
      '.babelrc': JSON.stringify({ presets: [['@babel/preset-env', { targets: { node: 'current' } }]] }),
      'test/main.test.js': `${IMPORT} test('runs', async () => { await run(); });`,
    },
    isChatty: true,
  }),
  async pnpm() {
    const folder = await tool('pnpm@10');
    return {
      version: versionAt(folder),
      install: installWith(
        [process.execPath, join(folder, 'bin/pnpm.cjs'), 'install', '--prefer-offline'],
        ['node_modules', 'pnpm-lock.yaml'],
      ),
      command: [process.execPath, 'main.js'],
    };
  },
  async 'yarn-pnp'() {
    const folder = await tool('@yarnpkg/cli-dist@4');
    const yarn = [await nodeOf(24), join(folder, 'bin/yarn.js')];
    // Yarn does not read npm's settings.
    const registry = new URL((await exec(['npm', 'config', 'get', 'registry'])).trim());
    return {
      version: versionAt(folder),
      env: {
        YARN_NPM_REGISTRY_SERVER: registry.href.replace(/\/$/, ''),
        YARN_UNSAFE_HTTP_WHITELIST: registry.hostname,
        YARN_ENABLE_IMMUTABLE_INSTALLS: '0',
      },
      install: installWith([...yarn, 'install'], []),
      command: [...yarn, 'node', 'main.js'],
      cli: [...yarn, 'fetchkeep'],
      hasSqlite: true,
    };
  },
  vite: inProject(['vite@8'], ['../serve.js'], {
    files: {
      'serve.js': `import { createServer } from 'vite';
const server = await createServer({ server: { middlewareMode: true, ws: false, watch: null }, logLevel: 'error' });
await (await server.ssrLoadModule('/program.js')).run();
await server.close();`,
    },
  }),
  eleventy: inProject(['@11ty/eleventy@3'], ['@11ty/eleventy/cmd.cjs', '--input=pages'], {
    files: { 'pages/index.11ty.js': `${IMPORT} export const render = () => run();` },
    isChatty: true,
  }),
  astro: inProject(['astro@6'], ['astro/bin/astro.mjs', 'build'], {
    files: {
      'src/pages/index.astro': "---\nimport { run } from '../../program.js';\n---\n<p>{await run()}</p>",
    },
    isChatty: true,
    buildsAlone: true,
  }),
  next: inProject(['next@16', 'react@19', 'react-dom@19'], ['next/dist/bin/next', 'build', '--turbopack'], {
    files: {
      'app/layout.js': 'export default ({ children }) => <html><body>{children}</body></html>;',
      'app/page.js': `${IMPORT} export default async function Page() { return <p>{await run()}</p>; }`,
    },
    isChatty: true,
    buildsAlone: true,
    warnings: ['NO_NAME'],
  }),
};
