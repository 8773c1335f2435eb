// Runs the steps of a batch's items, and gathers those that need the function into chunks.
// An item holds its key's lock while it waits for a chunk. So a chunk never waits for an item that waits for another
// call or process, and no two batches can wait for each other.
import { Jobs } from '../../async/jobs.js';
import { isBlocking, Pause, type Steps, Task } from '../../async/steps.js';

/** How many items may be in a read or a write of a remote store at once. */
const MOST_BUSY = 256;
const POLL_MS = 10;

function unscheduled(): never {
  throw new Error("An item's steps were run outside its batch");
}

/** Yielded by an item that is ready to be sent. It is resumed with its part of the chunk's outcome. */
export class ChunkWait<Item> extends Task<never> {
  constructor(readonly item: Item) {
    super(unscheduled);
  }
}

/** Yielded by an item that waits for another call or process. A synchronous one is resumed early, to look again. */
export class OutsideWait extends Task<never> {
  constructor(readonly waiting: PromiseLike<unknown>) {
    super(unscheduled);
  }
}

type Outcome = { value?: unknown } | { error: unknown };

interface Parked {
  steps: Steps<void>;
  index: number;
}

export interface Plan<Item> {
  size: number;
  /** How many items may be started beyond those of the next chunk. */
  ahead: number;
  /** How many chunks may be under way. */
  concurrency: number;
  /** The steps of the next item, which catch their own errors. Nothing at the end. */
  next(): Steps<Steps<void> | undefined>;
  canShareChunk(a: Item, b: Item): boolean;
  /** Gives a value for each item. */
  send(items: Item[]): Steps<unknown[]>;
}

export class Scheduler<Item> {
  private readonly plan: Plan<Item>;
  private readonly jobs = new Jobs<'item' | 'aside' | 'chunk'>();
  private ready: (Parked & { item: Item })[] = [];
  private readonly resumed: [Parked, Outcome][] = [];
  private readonly polled: Parked[] = [];
  private started = 0;
  private isExhausted = false;

  constructor(plan: Plan<Item>) {
    this.plan = plan;
  }

  private *outcomeOf(waiting: PromiseLike<unknown>): Steps<Outcome> {
    try {
      return { value: yield waiting };
    } catch (error) {
      return { error };
    }
  }

  private *resumeAfter(parked: Parked, waiting: PromiseLike<unknown>): Steps<void> {
    if (isBlocking()) this.polled.push(parked);
    else this.resumed.push([parked, yield* this.outcomeOf(waiting)]);
  }

  /** Runs an item until it ends, or has to wait for a chunk or for someone else. */
  private *advance(parked: Parked, outcome: Outcome): Steps<void> {
    for (const { steps } = parked; ;) {
      const step = 'error' in outcome ? steps.throw(outcome.error) : steps.next(outcome.value);
      if (step.done) return;
      if (step.value instanceof ChunkWait)
        return void this.ready.push({ ...parked, item: step.value.item as Item });
      if (step.value instanceof OutsideWait)
        return yield* this.jobs.start('aside', this.resumeAfter(parked, step.value.waiting));
      outcome = yield* this.outcomeOf(step.value);
    }
  }

  private *sendChunk(): Steps<void> {
    const { ready, plan } = this;
    ready.sort((a, b) => a.index - b.index);
    const chunk = ready.filter(({ item }) => plan.canShareChunk(item, ready[0]!.item)).slice(0, plan.size);
    const taken = new Set(chunk);
    this.ready = ready.filter((each) => !taken.has(each));
    try {
      const values = yield* plan.send(chunk.map(({ item }) => item));
      chunk.forEach((parked, index) => this.resumed.push([parked, { value: values[index] }]));
    } catch (error) {
      for (const parked of chunk) this.resumed.push([parked, { error }]);
    }
  }

  /** Takes new items only while a chunk could be sent, so that no lock is held for longer than it must be. */
  *run(): Steps<void> {
    const { jobs, plan } = this;
    for (;;) {
      for (const [parked, outcome] of this.resumed.splice(0)) {
        while (jobs.count('item') >= MOST_BUSY) yield* jobs.next();
        yield* jobs.start('item', this.advance(parked, outcome));
      }
      const [busy, gathered] = [jobs.count('item'), this.ready.length];
      const hasRoom = jobs.count('chunk') < plan.concurrency;
      if (this.resumed.length > 0) continue;
      if (hasRoom && (gathered >= plan.size || (gathered > 0 && busy === 0 && this.isExhausted))) {
        yield* jobs.start('chunk', this.sendChunk());
      } else if (
        hasRoom &&
        !this.isExhausted &&
        gathered + busy < plan.size + plan.ahead &&
        busy < MOST_BUSY
      ) {
        const steps = yield* plan.next();
        if (steps) yield* jobs.start('item', this.advance({ steps, index: this.started++ }, {}));
        else this.isExhausted = true;
      } else if (busy + jobs.count('chunk') + jobs.count('aside') > 0) {
        yield* jobs.next();
      } else if (this.polled.length > 0) {
        yield new Pause(POLL_MS);
        for (const parked of this.polled.splice(0)) this.resumed.push([parked, {}]);
      } else return;
    }
  }
}
