import { closeSync, openSync, readSync, writeFileSync } from 'node:fs';
import { Pause, type Steps } from '../async/steps.js';
import { unobserved } from './unobserved.js';

const CHUNK_BYTES = 1 << 20;
/** Other work may run after this many bytes. */
const BYTES_PER_TURN = 16 << 20;

/** Hands over a part of a file, a chunk at a time. The chunk's memory is used again. */
export function* readRange(
  path: string,
  start: number,
  size: number,
  onChunk: (chunk: Buffer) => void,
): Steps<void> {
  const chunk = Buffer.allocUnsafe(Math.min(size, CHUNK_BYTES));
  const fd = unobserved(() => openSync(path, 'r'));
  try {
    for (let done = 0; done < size;) {
      const count = unobserved(() =>
        readSync(fd, chunk, 0, Math.min(chunk.length, size - done), start + done),
      );
      if (count === 0) throw new Error(`${path} is cut short`);
      unobserved(() => onChunk(chunk.subarray(0, count)));
      if ((done += count) % BYTES_PER_TURN === 0) yield new Pause(0);
    }
  } finally {
    closeSync(fd);
  }
}

/** Makes a new file of what `fill` appends. */
export function* writeNew(
  path: string,
  mode: number,
  fill: (append: (chunk: Buffer) => void) => Steps<void>,
): Steps<void> {
  const fd = unobserved(() => openSync(path, 'wx', mode));
  try {
    yield* fill((chunk) => unobserved(() => writeFileSync(fd, chunk)));
  } finally {
    closeSync(fd);
  }
}
