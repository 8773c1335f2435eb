// node loops.js <work> <dir> <count>: a batch of embeddings or a long map, on fetchkeep or by hand.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import { getHeapStatistics } from 'node:v8';
import { cachedFetch } from '../../dist/index.mjs';

const [work, dir, count] = process.argv.slice(2);
const texts = () => Array.from({ length: Number(count) }, (_, n) => `text number ${n}`);
/** As the openai client gives them: plain arrays of numbers that have 32 bits. */
const vectorOf = (text) =>
  Array.from({ length: 1536 }, (_, n) => Math.fround(Math.sin(n + 1536 * text.slice(12)) / 20));
const embed = async (chunk) => chunk.map(vectorOf);
const sumOf = (vectors) => vectors.reduce((sum, vector) => sum + vector[7], 0);

function embedByHand(text) {
  const path = `${dir}/${createHash('sha256').update(text).digest('hex')}.json`;
  if (!fs.existsSync(path)) fs.writeFileSync(path, JSON.stringify(vectorOf(text)));
  return JSON.parse(fs.readFileSync(path, 'utf8'));
}

/** One in ten is new at first, and the others hit. */
function* numbers() {
  for (let n = 0; n < count; n++) yield n % (count / 10);
}
const square = async (n) => (n * n) % 1000;

/** The heap that is in use when the last item is read. */
async function heapOf(map) {
  let heap;
  function* measured() {
    yield* numbers();
    globalThis.gc();
    heap = getHeapStatistics().used_heap_size;
  }
  if ((await map(measured())).length !== Number(count)) throw new Error('A result is missing');
  return heap;
}

const WORK = {
  batch: async () => sumOf(await cachedFetch(dir, { batch: 500 })(embed)(texts())),
  json: () => sumOf(texts().map(embedByHand)),
  map: () => heapOf((items) => cachedFetch(dir)(square).map(items)),
  loop: () =>
    heapOf(async (items) => {
      const [cached, results] = [cachedFetch(dir)(square), []];
      for (const item of items) results.push(await cached(item));
      return results;
    }),
};
console.log(await WORK[work]());
