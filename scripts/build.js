// One CommonJS build serves `require` and `import`, so a process never holds two copies of the state.
// esbuild splits only ESM, so it splits first and each chunk is converted afterwards.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build, transform } from 'esbuild';

const require = createRequire(import.meta.url);
rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');

const shared = {
  bundle: true,
  platform: 'node',
  target: 'node20.19',
  packages: 'external',
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
};
const asCommonJs = {
  format: 'cjs',
  define: { 'import.meta.url': '__filename' },
  supported: { 'dynamic-import': false },
};

// Each file that Node must find and read slows the start, and esbuild makes one for each set of entry points that
// share code. So dynamic imports are gathered into a few groups, and each group imports all of the core.
const { metafile } = await build({
  ...shared,
  entryPoints: ['src/index.ts'],
  format: 'esm',
  write: false,
  metafile: true,
});
const dynamic = Object.values(metafile.inputs)
  .flatMap(({ imports }) => imports)
  .filter(({ kind, external }) => kind === 'dynamic-import' && !external)
  .map(({ path }) => path);
const groupOf = (path) => (/\/calls\.[jt]s$/.test(path) ? 'http' : 'deferred');
const membersOf = (group) =>
  group === 'tracer' ? ['src/identity/identify.ts'] : dynamic.filter((path) => groupOf(path) === group);
const grouping = {
  name: 'grouping',
  setup(bundler) {
    bundler.onResolve({ filter: /^(\.|tracer$)/ }, ({ kind, path }) => {
      if (kind === 'dynamic-import' || path === 'tracer')
        return { path: path === 'tracer' ? path : groupOf(path), namespace: 'group' };
    });
    bundler.onLoad({ filter: /./, namespace: 'group' }, ({ path: group }) => ({
      contents: [
        "import './src/index.ts';",
        ...membersOf(group).map((path) => `export * from './${path}';`),
      ].join('\n'),
      resolveDir: '.',
    }));
  },
};

const { outputFiles } = await build({
  ...shared,
  entryPoints: { index: 'src/index.ts', tracer: 'tracer' },
  format: 'esm',
  splitting: true,
  write: false,
  plugins: [grouping],
});
for (const { path, text } of outputFiles) {
  const { code } = await transform(text, { ...asCommonJs, target: shared.target });
  // Compiling the text is a third of the start. As a step of its own, minifying keeps the names in stack traces.
  writeFileSync(path, (await transform(code, { minify: true, lineLimit: 120, target: shared.target })).code);
}
await build({
  ...shared,
  ...asCommonJs,
  entryPoints: { cli: 'src/cli/main.ts', 'lease-worker': 'src/store/lease-worker.ts' },
});

// `import './index.cjs'` would start Node's CommonJS lexer, which takes longer than a hit.
const names = Object.keys(require('../dist/index.cjs')).join(', ');
writeFileSync(
  'dist/index.mjs',
  `import { createRequire } from 'node:module';\nexport const { ${names} } = createRequire(import.meta.url)('./index.cjs');\n`,
);

execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--noCheck'], { stdio: 'inherit' });
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
for (const entry of ['index.d.cts', 'index.d.mts']) {
  writeFileSync(`dist/${entry}`, "export * from './types/index.js';\n");
}
