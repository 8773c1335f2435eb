// One CommonJS build serves `require` and `import`, so a process never holds two copies of the state.
// esbuild splits only ESM, so it splits first and each chunk is converted afterwards.
import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build, transform } from 'esbuild';

const require = createRequire(import.meta.url);
rmSync('dist', { recursive: true, force: true });
mkdirSync('dist');

const { outputFiles } = await build({
  entryPoints: { index: 'src/index.ts', cli: 'src/cli/main.ts', 'lease-worker': 'src/store/lease-worker.ts' },
  bundle: true,
  splitting: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  packages: 'external',
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
  write: false,
});
for (const { path, text } of outputFiles) {
  const { code } = await transform(text, {
    format: 'cjs',
    platform: 'node',
    target: 'node20.19',
    define: { 'import.meta.url': '__filename' },
    supported: { 'dynamic-import': false },
  });
  writeFileSync(path, code, { mode: code.startsWith('#!') ? 0o755 : 0o644 });
}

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
