import { defineConfig } from 'vitest/config';

export default defineConfig({
  test: {
    include: ['test/**/*.test.{js,ts}'],
    // `npm test` runs `main || !slow`, so a test with no tag is in it. `npm run test:all` runs them all.
    tags: [
      { name: 'slow', description: 'Takes over a second, or needs a server or the sqlite3 addon.' },
      { name: 'main', description: "A feature's main path, which `npm test` runs though its file is slow." },
    ],
    typecheck: { enabled: true, include: ['test/types/*.test-d.ts'], tsconfig: 'test/types/tsconfig.json' },
    testTimeout: 60_000,
    hookTimeout: 180_000,
    maxWorkers: 2,
    setupFiles: ['test/support/warnings.js', 'test/support/coverage.js'],
    globalSetup: ['test/support/rebuild.js'],
    forceRerunTriggers: [`${import.meta.dirname}/src/**`],
    // Node loads the built package itself, as it does for users.
    server: { deps: { external: [/\/dist\//] } },
  },
});
