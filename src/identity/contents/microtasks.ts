import { attempt } from '../../errors/errors.js';
import { load } from '../../platform/load.js';

// Code cannot be interrupted between one promise callback and the next. So if a value changes between two readings
// in the same microtask, the code that is running now has changed it. This file numbers the microtasks.

let microtask = 0;
let users = 0;
let stopCounting: (() => void) | undefined;
let atEnd: (() => void)[] = [];
let isInsideRun = (): boolean => false;

/** `test` says whether the code that is running now belongs to a cached call. */
export function setInsideRunTest(test: () => boolean): void {
  isInsideRun = test;
}

function endMicrotask(): void {
  const tasks = atEnd;
  const test = isInsideRun;
  atEnd = [];
  // The next callback has not begun, though its async context may have been entered.
  isInsideRun = () => false;
  for (const task of tasks) attempt(task);
  isInsideRun = test;
  microtask++;
}

/** Counts until the returned function is called. */
export function countMicrotasks(): () => void {
  if (users++ === 0) {
    const { promiseHooks } = load('node:v8') as typeof import('node:v8');
    stopCounting = attempt(() => promiseHooks.onBefore(endMicrotask) as () => void);
    microtask++;
  }
  return () => void (--users === 0 && stopCounting?.());
}

let lastGiven = -1;

export function currentMicrotask(): number {
  // A timer's callback does not move the count. This promise does, before any timer can fire.
  if (users > 0 && lastGiven !== microtask) void Promise.resolve().then(() => undefined);
  return (lastGiven = microtask);
}

/** Whether a cached call that is under way may have run since that microtask. */
export function mayHaveRunSince(earlier: number): boolean {
  return earlier !== microtask || !stopCounting || isInsideRun();
}

/** Runs `task` when the program's code has finished this microtask, before any cached call can go on. */
export function atMicrotaskEnd(task: () => void): void {
  if (users > 0 && stopCounting && !isInsideRun()) atEnd.push(task);
}
