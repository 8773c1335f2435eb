// Many small results in one SQLite database. Needs: npm install keyv@5 @keyv/sqlite@4
//   node examples/sqlite.js
import { cachedFetch } from 'fetchkeep';

const cached = cachedFetch({ store: 'sqlite', maxSize: '50MB' });
const fibonacci = cached(async (n) =>
  n < 2 ? BigInt(n) : (await fibonacci(n - 1)) + (await fibonacci(n - 2)),
);

console.log(`fibonacci(90) = ${await fibonacci(90)}; computed ${fibonacci.stats().misses} values`);
