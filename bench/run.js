// npm run bench [-- <parts>]. It runs on this Node, and then on Node 24 where npm has that for the platform.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { cpus } from 'node:os';
import { join } from 'node:path';

const FRESH = ['programs', 'edit', 'loops', 'tables', 'startup'];
const PARTS = [
  ...FRESH,
  'small',
  'captures',
  'dependencies',
  'arrow',
  'large',
  'http',
  'remote',
  'report',
  'scale',
  'memory',
];
/** These run only on Node 24. There, SQLite is the runtime's own, which fills a large cache far sooner. */
const LARGE = ['scale', 'memory'];
const NODE_24 = join(import.meta.dirname, `node_modules/node-${process.platform}-${process.arch}/bin/node`);
const [first, ...asked] = process.argv.slice(2);

function runParts(node, parts) {
  const { stdout: version } = spawnSync(node, ['--version'], { encoding: 'utf8' });
  if (parts.length === 0) return;
  console.log(
    `\nNode ${version.trim().slice(1)}\n\n| work | fetchkeep | beside | ratio |\n| --- | --- | --- | --- |`,
  );
  // A process for each part, so that no part inherits another's heap.
  for (const part of parts)
    if (spawnSync(node, [import.meta.filename, '--part', part], { stdio: 'inherit' }).status !== 0)
      process.exitCode = 1;
}

if (first === '--part') {
  await (await import(`./${asked[0]}.js`)).default();
} else {
  const parts = first ? [first, ...asked] : PARTS;
  if (!parts.every((part) => PARTS.includes(part))) throw new Error(`The parts are: ${PARTS.join(', ')}`);
  const among = (names) => parts.filter((part) => names.includes(part));
  console.log(`${cpus().length} × ${cpus()[0].model}, ${process.platform}`);
  const others = PARTS.filter((part) => !LARGE.includes(part));
  runParts(process.execPath, among(others));
  runParts(
    existsSync(NODE_24) ? NODE_24 : process.execPath,
    among([...FRESH, 'small', 'captures', ...LARGE]),
  );
}
