// 3,000 calls that each give 1,536 numbers
import { cached } from './cache.mjs';

const embed = cached(async (text) =>
  Array.from({ length: 1536 }, (_, at) => Math.fround(Math.sin(text.length * at + Number(text.slice(5))))),
);

let sum = 0;
for (let n = 0; n < 3000; n++) sum += (await embed(`text ${n}`))[7];
console.log(sum);
