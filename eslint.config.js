import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

// Imports point down this list, never up; folders on one line do not import each other.
const layers = [['cli', 'http'], ['wrap'], ['call', 'manage'], ['key', 'codec', 'store']];
const layerRules = layers.flatMap((folders, level) =>
  folders.map((folder) => {
    const barred = [...layers.slice(0, level).flat(), ...(level === 3 ? folders : [])];
    const group = ['**/index.js', ...barred.filter((name) => name !== folder).map((name) => `**/${name}/*`)];
    return {
      files: [`src/${folder}/**`],
      rules: { 'no-restricted-imports': ['error', { patterns: [{ group }] }] },
    };
  }),
);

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
  layerRules,
);
