import { takeCoverage } from 'node:v8';
import { afterAll } from 'vitest';

// Vitest kills its workers, so they do not write their coverage at exit as other processes do.
if (process.env.NODE_V8_COVERAGE) afterAll(() => takeCoverage());
