// one call with a helper, and no library
import { cached } from './cache.mjs';

const RATE = 1.2;
const convert = (amount) => amount * RATE;
const price = cached(async (amount) => ({ amount: convert(amount) }));
console.log((await price(10)).amount);
