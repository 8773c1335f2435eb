/** Why a call did not hit. */
export type MissReason =
  | 'new'
  | 'expired'
  | 'code'
  | 'captured'
  | 'package'
  | 'inner'
  | 'file'
  | 'surroundings'
  | 'deps'
  | 'header'
  | 'damaged'
  | 'invalid'
  | 'refresh'
  | 'off'
  | 'check'
  | 'untraceable';

export interface Miss {
  reason: MissReason;
  /** The helpers, captured names, packages, files, headers or inner functions that differ from those of the stored entry. */
  changed: string[];
  /** The same for a person, where more is known: a helper with its file and line, or the field of a value. */
  shown?: string[];
  /** Set if the stored result depends on where the project lay. */
  hasMoved?: boolean;
  /** Set if the files are ones that it wrote, with why a hit does not put them back. */
  output?: 'undeclared' | 'not stored' | 'blocked' | 'surplus';
  /** For an entry that may not be served though its TTL has not ended: why, as a sentence. */
  why?: string;
  /** Set if it runs only so that the mode of an inner function applies. */
  isForMode?: boolean;
}

export type EventDetail =
  | { type: 'hit'; savedMs: number; size: number; ageMs: number }
  | ({ type: 'miss' } & Miss)
  /** An expired result was served: at once while it is refreshed, or in place of an error. */
  | { type: 'stale'; because: 'revalidating' | 'error'; savedMs: number; size: number; ageMs: number }
  /** Another call or process is computing the same key. */
  | { type: 'wait'; on: 'call' | 'process' }
  | { type: 'retry'; attempt: number; delayMs: number; error: unknown }
  /** `renewed` is true when an HTTP server said that the stored response is still good. */
  | { type: 'stored'; computeMs: number; size: number; renewed: boolean }
  /** A result was computed and returned, but not stored. */
  | { type: 'skipped'; computeMs: number; why: string }
  | { type: 'evicted'; entry: { name: string; id: string; size: number } }
  /** From the function, or from the cache, in which case the call goes on. */
  | { type: 'error'; source: 'function' | 'cache'; error: unknown };

export type CacheEvent = EventDetail & {
  name: string;
  /** The entry's id, as the CLI shows it. */
  id: string;
  /** The redacted view of the arguments. */
  args: string;
  /** Since the call began. */
  elapsedMs: number;
  /** How many cached calls this one runs inside. */
  depth: number;
};
