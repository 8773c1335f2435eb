import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tableFromArrays, tableFromIPC, tableToIPC } from 'apache-arrow';
import { cachedFetch } from '../dist/index.mjs';
import { freshDir, race, row } from './measure.js';

const ROWS = 5_000_000;

function flights(length) {
  const column = (Type, at) => Type.from({ length }, (_, index) => at(index));
  return tableFromArrays({
    id: column(Int32Array, (index) => index),
    delay: column(Int16Array, (index) => (index * 31) % 300),
    distance: column(Float64Array, (index) => Math.sqrt(index)),
    time: column(Float64Array, (index) => index / 7),
  });
}

export default async function arrow() {
  const load = cachedFetch(freshDir())(flights);
  const path = join(freshDir(), 'flights.arrow');
  writeFileSync(path, tableToIPC(await load(ROWS)));
  const hit = await race(
    { cached: () => load(ROWS), file: () => tableFromIPC(readFileSync(path)) },
    { rounds: 21 },
  );
  if (load.stats().misses !== 1) throw new Error('The table was not stored');
  row('hit, an Arrow table of 5 million rows', hit.cached, 'reading its IPC file', hit.file);
}
