// One CommonJS build serves `require` and `import`, so a process never holds two copies of the state.
import { execFileSync } from 'node:child_process';
import { rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { build } from 'rolldown';

const require = createRequire(import.meta.url);
rmSync('dist', { recursive: true, force: true });

const input = {
  platform: 'node',
  external: (id) => /^[^./]/.test(id) && !id.startsWith('src/'),
  transform: { target: 'node20.19', define: { 'import.meta.url': '__filename' } },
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

// Each file that Node must find and read slows the start. So all that `index` imports statically, which is all that
// a hit needs, is one file. So is all that a traced hit adds. What is imported dynamically gets a file of its own.
await build({
  ...input,
  input: {
    index: 'src/index.ts',
    cli: 'src/cli/main.ts',
    compute: 'src/call/compute.ts',
    tracer: 'src/identity/identify.ts',
    syntax: 'src/identity/syntax/index.ts',
    'format-1': 'src/identity/format-1/rules.ts',
    classes: 'src/identity/classes.ts',
    sqlite: 'src/store/sqlite/store.ts',
    libraries: 'src/values/libraries/table.ts',
  },
  output: {
    ...output,
    codeSplitting: {
      groups: [
        { name: 'core', test: /src.index\.ts$/, priority: 1 },
        { name: 'tracing', test: /identity.identify\.ts$/ },
      ],
    },
  },
});
// A thread shares no state, so it gets a small file of its own.
await build({ ...input, input: { 'lease-worker': 'src/store/lease-worker.ts' }, output });

// `import './index.cjs'` would start Node's CommonJS lexer, which takes longer than a hit. `index.cjs` only
// passes on exports of `core.cjs`.
const names = Object.keys(require('../dist/index.cjs')).join(', ');
writeFileSync(
  'dist/index.mjs',
  `import { createRequire } from 'node:module';\nexport const { ${names} } = createRequire(import.meta.url)('./core.cjs');\n`,
);

execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '--noCheck'], { stdio: 'inherit' });
writeFileSync('dist/types/package.json', '{ "type": "commonjs" }\n');
for (const entry of ['index.d.cts', 'index.d.mts']) {
  writeFileSync(`dist/${entry}`, "export * from './types/index.js';\n");
}
