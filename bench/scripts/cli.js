// Runs the command line, and prints its time and peak memory in place of its output.
import { writeSync } from 'node:fs';

const [dir, ...words] = process.argv.splice(2);
process.argv.push(...words, '--dir', dir);
process.stdout.write = (_, ...rest) => (rest.find((each) => typeof each === 'function')?.(), true);
process.on('exit', () =>
  writeSync(1, JSON.stringify({ ms: performance.now(), peak: process.resourceUsage().maxRSS * 1024 })),
);
await import('../../dist/cli.cjs');
