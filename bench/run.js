// npm run bench [-- small tables arrow large startup captures dependencies http scale]
import { spawnSync } from 'node:child_process';
import { cpus } from 'node:os';

const PARTS = ['small', 'tables', 'arrow', 'large', 'startup', 'captures', 'dependencies', 'http', 'scale'];
const [first, ...asked] = process.argv.slice(2);

if (first === '--part') {
  await (await import(`./${asked[0]}.js`)).default();
} else {
  console.log(`Node ${process.versions.node}, ${cpus().length} × ${cpus()[0].model}, ${process.platform}\n`);
  console.log('| work | fetchkeep | beside | ratio | target |\n| --- | --- | --- | --- | --- |');
  // A process for each part, so that no part inherits another's heap.
  for (const part of first ? [first, ...asked] : PARTS) {
    if (!PARTS.includes(part)) throw new Error(`The parts are: ${PARTS.join(', ')}`);
    if (
      spawnSync(process.execPath, [import.meta.filename, '--part', part], { stdio: 'inherit' }).status !== 0
    )
      process.exitCode = 1;
  }
}
