// The mode `check`: runs what would have hit, and compares the result with the stored one.
import { relative } from 'node:path';
import { type Awaitable, runAsync, type Steps, wait } from '../../async/steps.js';
import { decode } from '../../codec/decode.js';
import { encode } from '../../codec/encode.js';
import { messageOf } from '../../errors/errors.js';
import { BoundedMap, getOrCreate } from '../../objects/bounded-map.js';
import { isObject } from '../../objects/shapes.js';
import { redactText } from '../../text/redact.js';
import { markCallersUncacheable } from '../dependencies/dependencies.js';
import { type Hit, lookUp } from '../lookup/look-up.js';
import { differingOutputs } from '../outputs/restore.js';
import { report } from '../report/report.js';
import { Computation } from '../run/computation.js';
import { computeOnly } from '../run/compute.js';
import { recover } from '../run/recover.js';
import type { Call } from '../types.js';
import { findDifference } from './difference.js';
import { showDifference } from './show.js';
import { noteVerdict } from './verdicts.js';

type Stream = AsyncGenerator<unknown, unknown, unknown>;

type Restorers = BoundedMap<string, Awaitable<(() => unknown) | undefined>>;

const MOST_REMEMBERED = 50_000;
/** The results within a recursion, by its outermost run. To run each repeated call would take exponential time. */
const recursions = new WeakMap<Computation, Restorers>();

/** Gives a function that makes what a hit would give for this value. */
function* restorer(call: Call<unknown>, value: unknown): Steps<() => unknown> {
  if (!isObject(value) || !call.asFunction) return () => value;
  const { codecOptions } = call.asFunction;
  const { codec, chunks } = yield* encode(value, codecOptions);
  const body = Buffer.concat(chunks);
  return () => decode(codec, Buffer.from(body), codecOptions);
}

/** Says whether they are the same. `root` names them in the report. */
function* compare(call: Call<unknown>, root: string, stored: unknown, value: unknown): Steps<boolean> {
  let text: string | undefined;
  try {
    const now = (yield* restorer(call, value))();
    const difference = yield* findDifference(stored, now, call.asFunction?.codecOptions);
    text = difference && showDifference(root, difference);
  } catch (error) {
    text = `its result could not be stored now: ${redactText(messageOf(error))}`;
  }
  noteVerdict(call, text === undefined ? 'same' : 'different', text);
  return text === undefined;
}

function noteFailure(call: Call<unknown>, error: unknown): void {
  if (call.signal?.aborted) return;
  noteVerdict(call, 'different', `it now throws: ${redactText(messageOf(error)).slice(0, 300)}`);
}

/** Compares each item as it passes, since the consumer may change it, or stop early. */
function comparing(call: Call<unknown>, recorded: unknown, source: Stream): Stream {
  const { items, result } = recorded as { items: unknown[]; result: unknown };
  let index = 0;
  let isComparable = true;
  async function next(sent?: unknown): Promise<IteratorResult<unknown, unknown>> {
    // Once the consumer sends something in, a hit too hands over to the real generator.
    isComparable &&= sent === undefined;
    try {
      const step = await source.next(sent);
      if (!isComparable) return step;
      if (Boolean(step.done) !== (index === items.length)) {
        const count = step.done ? String(index) : 'more';
        noteVerdict(call, 'different', `it yielded ${items.length} items, and now yields ${count}`);
        isComparable = false;
      } else {
        const [root, stored] = step.done ? ['result', result] : [`items[${index}]`, items[index++]];
        isComparable = await runAsync(compare(call, root, stored, step.value));
      }
      return step;
    } catch (error) {
      if (isComparable) noteFailure(call, error);
      throw error;
    }
  }
  const stream = {
    next,
    return: (value: unknown) => source.return(value),
    throw: (error: unknown) => ((isComparable = false), source.throw(error)),
    [Symbol.asyncIterator]: () => stream,
  } as Stream;
  return stream;
}

function* runAndCompare<T>(call: Call<T>, isRefresh: boolean): Steps<T> {
  const found = isRefresh ? undefined : yield* lookUp(call, 'check', true);
  const hit: Hit<T> | undefined = found?.tag === 'hit' ? found : undefined;
  if (hit) call.asRequest?.beforeCheck(hit.entry, hit.value);
  else noteVerdict(call, 'absent');
  call.cache.stats.misses++;
  report(call, { type: 'miss', reason: 'check', changed: [] });
  let value: T;
  try {
    value = yield* computeOnly(call, "the mode is 'check'");
  } catch (error) {
    report(call, { type: 'error', source: 'function', error });
    if (hit) noteFailure(call, error);
    if (isRefresh) throw error;
    // The program goes on as it would without a cache: with its fallback, and never with the stored result.
    return yield* recover(call, { tag: 'new' }, error);
  }
  if (hit && call.asFunction?.streamOf)
    return comparing(call, hit.value, call.asFunction.streamOf(value)) as T;
  const [output] = hit ? yield* differingOutputs(call, hit.entry.header.dependencies?.outputs) : [];
  if (output) noteVerdict(call, 'different', `its output ${relative('', output.path)} is not the stored one`);
  const [stored, now] = (hit && call.asRequest?.digests?.()) ?? [];
  if (stored) yield* compare(call, "the file's SHA-256", stored.slice(0, 12), now?.slice(0, 12));
  else if (hit) yield* compare(call, 'result', hit.value, value);
  return value;
}

/** The results so far of the recursion that this call is part of, unless it would wait for itself. */
function recursionOf({ name, key, asFunction }: Call<unknown>): Restorers | undefined {
  if (!asFunction || asFunction.streamOf) return undefined;
  let outermost: Computation | undefined;
  for (let caller = Computation.current(); caller; caller = caller.parent) {
    if (caller.call.key === key) return undefined;
    if (caller.call.name === name) outermost = caller;
  }
  return outermost && getOrCreate(recursions, outermost, () => new BoundedMap(MOST_REMEMBERED));
}

/** One call from start to end. With `isRefresh`, no entry would have been used, so none is compared. */
export function* callChecked<T>(call: Call<T>, isRefresh: boolean): Steps<T> {
  markCallersUncacheable(call, 'which was being checked');
  const recursion = isRefresh ? undefined : recursionOf(call);
  if (!recursion) return yield* runAndCompare(call, isRefresh);
  const earlier = recursion.get(call.key);
  let restore = call.settings.sync && earlier instanceof Promise ? undefined : yield* wait(earlier);
  if (restore) return restore() as T;
  let settle!: (outcome: typeof restore) => void;
  recursion.set(call.key, new Promise((resolve) => (settle = resolve)));
  try {
    const value = yield* runAndCompare(call, false);
    try {
      restore = yield* restorer(call, value);
    } catch {
      // What cannot be stored runs each time, as it does in any mode.
    }
    return value;
  } finally {
    settle(restore);
    recursion.set(call.key, restore);
  }
}
