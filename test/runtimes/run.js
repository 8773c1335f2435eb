// Runs the probe against the packed package: npm run test:runtimes [-- all | <target>...]
import { probeAndReport } from './report.js';
import { DEFAULT_TARGETS, TARGETS } from './targets.js';
import { pack } from './tools.js';

const given = process.argv.slice(2);
const names =
  given.length === 0 ? Object.keys(DEFAULT_TARGETS) : given[0] === 'all' ? Object.keys(TARGETS) : given;
const unknown = names.filter((name) => !Object.hasOwn(TARGETS, name));
if (unknown.length > 0) {
  console.error(`No target ${unknown.join(', ')}. There are: all, ${Object.keys(TARGETS).join(', ')}`);
  process.exit(2);
}

const packed = await pack();
for (const name of names) await probeAndReport(name, TARGETS[name], packed);
