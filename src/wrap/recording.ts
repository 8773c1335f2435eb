export type Source = AsyncGenerator<unknown, unknown, unknown>;

/** All that a generator yielded, and what it returned. */
export class Recording {
  items: unknown[] = [];
  result: unknown;
}
