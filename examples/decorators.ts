// A cached method between two decorators of your own.
//   npx tsx examples/decorators.ts
import { setTimeout } from 'node:timers/promises';
import { cachedFetch } from 'fetchkeep';

type Method<This, Value> = (this: This, id: number) => Promise<Value>;

function timed<This, Value>(method: Method<This, Value>, { name }: ClassMethodDecoratorContext) {
  return async function (this: This, id: number) {
    const start = performance.now();
    const value = await method.call(this, id);
    console.log(`${String(name)}(${id}) took ${Math.round(performance.now() - start)} ms`);
    return value;
  };
}

function staffOnly<This extends { role: string }, Value>(method: Method<This, Value>) {
  return async function (this: This, id: number) {
    if (this.role !== 'staff') throw new Error(`a ${this.role} may not see this`);
    return method.call(this, id);
  };
}

class Reports {
  constructor(
    readonly region: string,
    readonly role: string,
  ) {}

  // What stands above the cache runs on hits too, so that is where an access check belongs.
  @timed
  @staffOnly
  @cachedFetch({ ttl: '1h' })
  async quarterly(quarter: number) {
    await setTimeout(300);
    return `${this.region}, Q${quarter}`;
  }
}

console.log(await new Reports('north', 'staff').quarterly(1));
console.log(await new Reports('north', 'staff').quarterly(1));
console.log(await new Reports('south', 'staff').quarterly(1));
await new Reports('north', 'guest').quarterly(1).catch((error: Error) => console.log(error.message));
