import { FetchkeepError } from '../errors/errors.js';
import { load } from '../platform/load.js';
import { type Steps, wait } from '../async/steps.js';
import { formatPath } from '../text/text.js';
import { LEAVE_OUT } from './advice.js';
import { Codec, type CodecOptions, type Encoded, type Node, Refusal } from './format.js';
import { type PassState, Packer } from './packer.js';
import { paddingFor } from './parts.js';

const MOST_PASSES = 8;

/** V8 ends the process when its heap runs out, so JSON that might not fit is not attempted. */
function assertRoom(characters: number): void {
  if (characters < 1 << 24) return;
  const { total_available_size: free } = (load('node:v8') as typeof import('node:v8')).getHeapStatistics();
  if (characters * 3 < free) return;
  throw new FetchkeepError(
    'UNSTORABLE',
    'result has more text than fits in memory twice. Run node with a larger --max-old-space-size',
    { path: 'result' },
  );
}

function toBytes(value: unknown, node: Node | undefined, packer: Packer): Encoded {
  // A Buffer with nothing added to it is its own body.
  if (Buffer.isBuffer(value) && (node?.[0] as string) === 'bytes')
    return { codec: Codec.buffer, chunks: packer.parts.chunks };
  assertRoom(packer.texts.inlineLength);
  const { list } = packer.references;
  const text = JSON.stringify(list.length > 0 ? ['references', list, node] : (node ?? value));
  const json = Buffer.from(text);
  if (!node) return { codec: json.length === text.length ? Codec.asciiJson : Codec.json, chunks: [json] };
  const length = Buffer.alloc(4);
  const padding = Buffer.alloc(packer.parts.isAligned ? paddingFor(4 + json.length) : 0, ' ');
  length.writeUInt32LE(json.length + padding.length);
  const { chunks } = packer.parts;
  // One write for each of very many small parts would cost more than a copy.
  const data = chunks.length > 500 ? [Buffer.concat(chunks)] : chunks;
  return { codec: Codec.tree, chunks: [length, json, ...(padding.length > 0 ? [padding] : []), ...data] };
}

/**
 * Turns a value into bytes that `decode` turns back into an equal one, or throws `UNSTORABLE`.
 * The chunks may share memory with the value's binary data.
 */
export function* encode(value: unknown, options: CodecOptions = {}): Steps<Encoded> {
  const state: PassState = { shared: new Set(), bodies: new Map(), columns: true };
  // Most values take one pass. Repeated objects and unread bodies, once found, call for another.
  for (let pass = 0; pass < MOST_PASSES; pass++) {
    const packer = new Packer(state, options);
    try {
      const node = packer.pack(value);
      if (!packer.incomplete) return toBytes(value, node, packer);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      const path = formatPath('result', error.path);
      if (!state.columns)
        throw new FetchkeepError('UNSTORABLE', `${path} ${error.message}. ${error.fix ?? LEAVE_OUT}`, {
          path,
        });
      state.columns = false;
    }
    for (const [holder, body] of state.bodies) {
      if (!body)
        state.bodies.set(
          holder,
          new Uint8Array(yield* wait((holder instanceof Blob ? holder : holder.clone()).arrayBuffer())),
        );
    }
  }
  throw new FetchkeepError('UNSTORABLE', 'the result keeps changing while it is read', { path: 'result' });
}
