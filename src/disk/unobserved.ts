// What the rest of fetchkeep needs of `observe.ts`, which itself is loaded only when a function runs.

/** By each observing twin: the built-in that it stands for. */
export const originals = new WeakMap<object, unknown>();

/** Any value but a twin is given back as it is. */
export const untwin = (value: unknown): unknown => originals.get(value as object) ?? value;

let pauses = 0;

export const isObserved = (): boolean => pauses === 0;

/** For fetchkeep's own looks at files, which no result depends on. */
export function unobserved<T>(work: () => T): T {
  pauses++;
  try {
    return work();
  } finally {
    pauses--;
  }
}
