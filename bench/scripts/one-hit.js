import { cachedFetch } from '../../dist/index.mjs';

const [dir, version] = process.argv.slice(2);
const rate = 1.2;
const convert = (amount) => amount * rate;
const price = cachedFetch(dir, { version })(async (amount) => ({ amount: convert(amount) }));
await price(10);
