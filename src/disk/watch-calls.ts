import type { Runtime } from 'node:inspector';
import { postNow } from '../platform/inspector-post.js';
import { load } from '../platform/load.js';

export type Watched = [fn: object, onCall: (args: unknown[]) => void];

const KEY = 'fetchkeep.watched';

/**
 * Reports the calls of functions that cannot be replaced. Each gets a breakpoint whose condition reports the call and
 * is false, so nothing pauses. Gives the switch, which is off at first.
 */
export function watchCalls(watched: Watched[]): (isOn: boolean) => void {
  const session = new (load('node:inspector') as typeof import('node:inspector')).Session();
  session.connect();
  // Each copy of fetchkeep adds to the same list.
  const all = (Reflect.get(globalThis, Symbol.for(KEY)) ?? []) as Watched[];
  Object.defineProperty(globalThis, Symbol.for(KEY), { value: all });
  postNow(session, 'Debugger.enable', { maxScriptsCacheSize: 0 });
  // A `debugger` statement must not stop the program.
  postNow(session, 'Debugger.setSkipAllPauses', { skip: true });
  for (const item of watched) {
    const place = `globalThis[globalThis.Symbol.for('${KEY}')][${all.push(item) - 1}]`;
    const { result } = postNow<Runtime.EvaluateReturnType>(session, 'Runtime.evaluate', {
      expression: `${place}[0]`,
    });
    postNow(session, 'Debugger.setBreakpointOnFunctionCall', {
      objectId: result.objectId,
      condition: `void ${place}[1]([...arguments])`,
    });
  }
  // It takes effect at once, though its answer may queue behind the debugger's news of scripts.
  const turn = (active: boolean): void => session.post('Debugger.setBreakpointsActive', { active });
  turn(false);
  return turn;
}
