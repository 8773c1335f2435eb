// Reads the source at the place where a built-in is used, to tell what the code is about to do with it.
import { readFileSync } from 'node:fs';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { BoundedMap } from '../../objects/bounded-map.js';
import type { Frame } from '../../platform/stack.js';
import { sha256 } from '../../text/text.js';
import type { Computation } from '../run/computation.js';

const LOOKS_OF_A_RUN = 100;
/** The runs of one function share these. */
const FURTHER_LOOKS = 10_000;

const sources = new BoundedMap<string, string | undefined>(100);

/** The text that the engine runs, which a compiler may have made from the file. */
function sourceOf({ path }: Frame, hash: string, { call }: Computation): string | undefined {
  const onDisk = attempt(() => readFileSync(path, 'utf8'));
  if (onDisk !== undefined && sha256(onDisk) === hash) return onDisk;
  return attempt(() => call.asFunction!.scriptSources().find((source) => sha256(source) === hash));
}

/** Gives a function that asks `judge` once for each place. It gives nothing where the source is not known. */
export function siteReader<T>(
  judge: (source: string, site: NodeJS.CallSite) => T,
): (frame: Frame, computation: Computation) => T | undefined {
  const answers = new BoundedMap<string, T | undefined>(10_000);
  return (frame, computation) => {
    const hash = frame.site.getScriptHash?.();
    if (!hash) return undefined;
    return answers.obtain(`${hash} ${frame.site.getPosition()}`, () => {
      const source = sources.obtain(hash, () => unobserved(() => sourceOf(frame, hash, computation)));
      return source === undefined ? undefined : judge(source, frame.site);
    });
  };
}

/** A look at the stack takes about 10 µs, so a hot loop cannot have one in each round. */
export class Looks {
  private readonly counts = new WeakMap<object, number>();

  private count(owner: object): number {
    return this.counts.set(owner, (this.counts.get(owner) ?? 0) + 1).get(owner)!;
  }

  /** Says whether there was one left. */
  take(computation: Computation): boolean {
    return this.count(computation) <= LOOKS_OF_A_RUN || this.count(computation.call.cache) <= FURTHER_LOOKS;
  }
}
