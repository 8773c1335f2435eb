import memoizeFs from 'memoize-fs';

const rate = 1.2;
const convert = (amount) => amount * rate;
const price = await memoizeFs({ cachePath: process.argv[2] }).fn(async (amount) => ({
  amount: convert(amount),
}));
await price(10);
