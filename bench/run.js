// npm run bench [-- <parts>]. The parts that start fresh processes also run on Node 24.
import { spawnSync } from 'node:child_process';
import { cpus } from 'node:os';
import { join } from 'node:path';

const FRESH = ['tables', 'startup'];
const PARTS = [...FRESH, 'small', 'captures', 'dependencies', 'arrow', 'large', 'http', 'scale', 'memory'];
const NODE_24 = join(import.meta.dirname, `node_modules/node-${process.platform}-${process.arch}/bin/node`);
const [first, ...asked] = process.argv.slice(2);

function runParts(node, parts) {
  const { stdout: version } = spawnSync(node, ['--version'], { encoding: 'utf8' });
  if (!version) return console.log(`\n${node} is not installed, so its rows are left out.`);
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
  runParts(process.execPath, among(FRESH));
  // There, SQLite is the runtime's own.
  if (!process.version.startsWith('v24.')) runParts(NODE_24, among([...FRESH, 'small']));
  runParts(process.execPath, among(PARTS.slice(FRESH.length)));
}
