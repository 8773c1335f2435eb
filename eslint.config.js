import { dirname, join, relative, resolve, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

// Imports point down this list, never up or sideways.
const LAYERS = [
  ['index.js', 'cli'],
  ['wrap', 'http', 'manage'],
  ['releases'],
  ['call'],
  ['identity'],
  ['key', 'codec', 'store'],
  ['values'],
  ['disk'],
  ['options'],
  ['platform', 'async'],
  ['errors', 'text'],
  ['objects'],
];

// The same holds for the stages inside `identity`. Its other files may import any of them.
const STAGES = ['classes', 'watch', 'graph', 'rules', 'contents', 'runtime', 'syntax'];

/** Where a file stands: its layer, and the unit that it may import freely. Each store is a unit of its own. */
function placeOf(path) {
  const [top, ...rest] = relative(join(import.meta.dirname, 'src'), path)
    .replace(/\.ts$/, '.js')
    .split(sep);
  const level = LAYERS.findIndex((names) => names.includes(top));
  if (level < 0) throw new Error(`Add src/${top} to the layers in eslint.config.js`);
  const folder = rest.length > 1 ? rest[0] : undefined;
  const stage = top === 'identity' ? STAGES.indexOf(folder) : -1;
  return { level, unit: top, stage, store: top === 'store' ? folder : undefined };
}

const layers = {
  create(context) {
    function check({ source }) {
      if (!source?.value?.startsWith('.')) return;
      const [from, to] = [context.filename, resolve(dirname(context.filename), source.value)].map(placeOf);
      const isOtherStore = from.store && to.store && from.store !== to.store;
      const isUp = to.level < from.level || (to.stage >= 0 && to.stage < from.stage);
      if (isUp || isOtherStore || (to.level <= from.level && to.unit !== from.unit))
        context.report({
          node: source,
          message: `This import goes ${isUp ? 'up' : 'sideways'}.`,
        });
    }
    return {
      'ImportDeclaration, ImportExpression, ExportNamedDeclaration, ExportAllDeclaration, TSImportType':
        check,
    };
  },
};

export default defineConfig(
  { ignores: ['dist', 'cache'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    languageOptions: {
      globals: Object.fromEntries(Object.getOwnPropertyNames(globalThis).map((name) => [name, false])),
    },
  },
  {
    files: ['test/runtimes/project/packages/**'],
    languageOptions: { sourceType: 'commonjs' },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  { files: ['**/*.cjs'], languageOptions: { sourceType: 'commonjs', globals: { __dirname: false } } },
  {
    files: ['src/**'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // `async` also turns a throw into a rejection, which the store contract relies on.
      '@typescript-eslint/require-await': 'off',
      // A wrapped function's errors pass through unchanged, whatever they are.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
    },
  },
  { files: ['src/**'], plugins: { local: { rules: { layers } } }, rules: { 'local/layers': 'error' } },
);
