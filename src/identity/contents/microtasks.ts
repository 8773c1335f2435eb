import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';

// A turn lasts from one promise callback to the next. Within one, the code that is running cannot be interrupted,
// so a change made between two looks in the same turn is the work of whoever is looking.

let turn = 0;
let users = 0;
let stopCounting: (() => void) | undefined;
let atTurnEnd: (() => void)[] = [];
let isInsideRun = (): boolean => false;

/** `test` says whether the code that is running now belongs to a cached call. */
export function setInsideRunTest(test: () => boolean): void {
  isInsideRun = test;
}

function endTurn(): void {
  const tasks = atTurnEnd;
  const test = isInsideRun;
  atTurnEnd = [];
  // The next callback has not begun, though its context may have been entered.
  isInsideRun = () => false;
  for (const task of tasks) attempt(task);
  isInsideRun = test;
  turn++;
}

/** Counts turns until the returned function is called. */
export function countTurns(): () => void {
  if (users++ === 0) {
    const { promiseHooks } = load('node:v8') as typeof import('node:v8');
    stopCounting = attempt(() => promiseHooks.onBefore(endTurn) as () => void);
    turn++;
  }
  return () => void (--users === 0 && stopCounting?.());
}

let markedTurn = -1;

export function currentTurn(): number {
  // A timer's callback is not that of a promise. This one makes sure that the turn has ended by then.
  if (users > 0 && markedTurn !== turn) void Promise.resolve().then(() => undefined);
  return (markedTurn = turn);
}

/** Whether a cached call that is under way may have run since that turn. */
export function mayHaveRunSince(earlier: number): boolean {
  return earlier !== turn || !stopCounting || isInsideRun();
}

/** Has the program's changes in the rest of this turn looked at before any cached call can go on. */
export function lookAtTurnEnd(look: () => void): void {
  if (users > 0 && stopCounting && !isInsideRun()) atTurnEnd.push(look);
}
