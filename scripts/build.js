// One CommonJS build serves `require` and `import`, so a process never holds two copies of the state.
import { execFileSync } from 'node:child_process';
import { copyFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'rolldown';
import { chunkOf, lazyChunks } from './lazy-chunks.js';
import { literalRequires } from './literal-requires.js';

const require = createRequire(import.meta.url);
rmSync('dist', { recursive: true, force: true });

const input = {
  platform: 'node',
  // The layout library is built in: its code is 50 kB, and its packages would add 2.4 MB to each install.
  external: (id) => /^[^./]/.test(id) && !/^(src|@dagrejs)\//.test(id),
  transform: { target: 'node20.19', define: { 'import.meta.url': 'module.filename' } },
  plugins: [literalRequires, lazyChunks],
};
const output = {
  dir: 'dist',
  format: 'cjs',
  entryFileNames: '[name].cjs',
  chunkFileNames: '[name].cjs',
  dynamicImportInCjs: false,
  strict: true,
  generatedCode: { symbols: false },
  comments: false,
  charset: 'ascii',
  minify: false,
  minifyInternalExports: false,
};

// Each file that Node must find and read slows the start. So all that a hit needs is one file.
// So is all that a traced hit adds. What is imported dynamically gets a file of its own.
await build({
  ...input,
  input: {
    core: 'src/index.ts',
    cli: 'src/cli/main.ts',
    compute: 'src/call/run/compute.ts',
    check: 'src/call/check/check.ts',
    tracing: 'src/identity/tracker.ts',
    syntax: 'src/identity/syntax/index.ts',
    'format-1': 'src/releases/8313d9c/identity.ts',
    classes: 'src/identity/classes/index.ts',
    remote: 'src/call/remote/index.ts',
    sqlite: 'src/store/sqlite/store.ts',
    libraries: 'src/values/libraries/table.ts',
  },
  // An entry also exports what other files need of it.
  preserveEntrySignatures: 'allow-extension',
  output: {
    ...output,
    codeSplitting: { groups: [{ name: chunkOf, debugName: 'parts', includeDependenciesRecursively: false }] },
  },
});
// A thread shares no state, so it gets a small script of its own. That is kept as text, since a bundle has no file
// for a thread to start from.
for (const [name, source] of [
  ['lease-worker', 'src/store/lease-worker.ts'],
  ['s3-thread', 'src/store/s3/thread.ts'],
]) {
  const thread = await build({
    ...input,
    input: source,
    output: { ...output, codeSplitting: false },
    write: false,
  });
  writeFileSync(`dist/${name}.cjs`, `module.exports = ${JSON.stringify(thread.output[0].code)};\n`);
}

// What a report's page runs, and how it looks.
const browser = await build({
  input: 'src/cli/report/browser/list.ts',
  output: { format: 'iife', comments: false },
  write: false,
});
const page = {
  script: browser.output[0].code,
  style: readFileSync('src/cli/report/browser/style.css', 'utf8').replaceAll('\r', ''),
};
writeFileSync('dist/report-page.cjs', `module.exports = ${JSON.stringify(page)};\n`);
copyFileSync('node_modules/@dagrejs/dagre/LICENSE', 'dist/dagre.LICENSE');

const publicNames = readFileSync('src/index.ts', 'utf8')
  .match(/(?<=^export \{ )\w+/gm)
  .sort();
const names = publicNames.join(', ');
const exporting = (core) =>
  `const core = ${core}('./core.cjs');\n${publicNames.map((name) => `exports.${name} = core.${name};\n`).join('')}`;
writeFileSync('dist/index.cjs', `'use strict';\n${exporting('require')}`);
// Node itself gets the same, through the code cache.
const loader = await build({ ...input, input: 'src/platform/code-cache.ts', output, write: false });
writeFileSync(
  'dist/node.cjs',
  `${loader.output[0].code.replace(/^exports\.requireFrom.*/m, '')}\n${exporting('requireFrom(__filename)')}`,
);
// `import './node.cjs'` would start Node's CommonJS lexer, which takes longer than a hit.
writeFileSync(
  'dist/index.mjs',
  `import { createRequire } from 'node:module';\nexport const { ${names} } = createRequire(import.meta.url)('./node.cjs');\n`,
);
// A bundler cannot follow that. It gets this file, since only runtimes set the export condition `node-addons`.
writeFileSync('dist/bundled.mjs', `export { ${names} } from './index.cjs';\n`);

execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--noCheck'], { stdio: 'inherit' });
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
for (const entry of ['index.d.cts', 'index.d.mts']) {
  writeFileSync(`dist/${entry}`, "export * from './types/index.js';\n");
}
