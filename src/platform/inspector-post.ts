import type { Session } from 'node:inspector';
import { IS_DENO } from './runtime.js';

/** Deno has its inspector's answer at once, but hands it over through `process.nextTick`. */
function withoutTicks(work: () => void): void {
  // eslint-disable-next-line @typescript-eslint/unbound-method
  const { nextTick } = process;
  const ticks: (() => void)[] = [];
  process.nextTick = (task: (...args: unknown[]) => void, ...args: unknown[]) =>
    void ticks.push(() => task(...args));
  try {
    work();
  } finally {
    process.nextTick = nextTick;
  }
  for (const tick of ticks) tick();
}

/** Asks an in-process inspector session, and gives its answer. */
export function postNow<T>(session: Session, method: string, parameters: object = {}): T {
  let reply: { error: Error | null; result: unknown } | undefined;
  const post = (): void => session.post(method, parameters, (error, result) => (reply = { error, result }));
  if (IS_DENO) withoutTicks(post);
  else post();
  if (!reply || reply.error) throw reply?.error ?? new Error('The inspector did not answer at once');
  return reply.result as T;
}
