import { isEventStream } from '../freshness/failures.js';
import type { Spool } from './spool.js';
import { lengthOf, type Reply } from '../types.js';

/** How long a stalled or endless body may delay other calls with its key and, if nobody reads it, the exit. */
const MAX_WAIT_MS = 5000;
/** How much may be buffered for the reader: in memory, or in a file if the body is to be stored. */
const AHEAD_BYTES = 1 << 20;
const KEPT_AHEAD_BYTES = 256e6;
/** A reader that has seen the last event often stops just before the stream ends. */
const CANCEL_GRACE_MS = 50;
const TICK_MS = 200;

interface LiveSource {
  /** An unwanted transfer does not keep the process alive. */
  setWanted(isWanted: boolean): void;
  /** Lets the calls that wait for this one send their own requests. */
  releaseWaiters(): void;
  stop(): void;
  mayBeStored(): boolean;
}

/** A byte stream, as the standard `fetch` gives. `read` gives nothing at the end. */
export function byteStream(
  read: () => Promise<Uint8Array | undefined>,
  cancel?: () => void,
): ReadableStream<Uint8Array> {
  let isCancelled = false;
  return new ReadableStream({
    type: 'bytes',
    async pull(controller) {
      const bytes = await read();
      if (isCancelled) return;
      if (bytes) return controller.enqueue(bytes);
      controller.close();
      controller.byobRequest?.respond(0);
    },
    cancel() {
      isCancelled = true;
      cancel?.();
    },
  });
}

/** The body of a response that is still arriving. The transfer goes on at its own pace, so that it can be stored. */
export class LiveBody {
  readonly stream = byteStream(
    () => this.read(),
    () => this.cancel(),
  );
  private readonly timer = setInterval(() => this.tick(), TICK_MS).unref();
  private outcome?: { error?: unknown; isWhole: boolean };
  private wakeReader?: () => void;
  private wakeWriter?: () => void;
  private isCancelled = false;
  private wasRead = false;
  private ticks = 0;
  private idleTicks = 0;

  constructor(
    private readonly spool: Spool,
    private readonly reply: Reply,
    private readonly source: LiveSource,
  ) {}

  private get isTooFarAhead(): boolean {
    const { size, position, isKept } = this.spool;
    return size - position > (isKept ? KEPT_AHEAD_BYTES : AHEAD_BYTES);
  }

  private tick(): void {
    this.idleTicks++;
    const isWorthTheWait = lengthOf(this.reply) !== undefined && this.source.mayBeStored();
    const waited = isWorthTheWait ? this.idleTicks : ++this.ticks;
    const isOverdue = this.wakeWriter !== undefined || waited * TICK_MS >= MAX_WAIT_MS;
    if (isOverdue) this.source.releaseWaiters();
    if (isOverdue && this.isCancelled) this.source.stop();
    else if (isOverdue && !this.wasRead && !this.wakeReader) this.source.setWanted(false);
    this.wasRead = false;
  }

  /** There are new bytes in the spool. Gives a promise if the next ones have to wait. */
  offer(): void | Promise<void> {
    this.idleTicks = 0;
    if (this.spool.failure && this.spool.isKept) this.spool.stopKeeping();
    this.wakeReader?.();
    if (this.isTooFarAhead) return new Promise((resolve) => (this.wakeWriter = resolve));
  }

  private async read(): Promise<Uint8Array | undefined> {
    for (;;) {
      this.wasRead = true;
      if (this.outcome && !this.outcome.isWhole) throw this.outcome.error;
      const isOver = this.outcome !== undefined;
      if (this.spool.position < this.spool.size) {
        const bytes = await this.spool.read();
        if (!this.isTooFarAhead) this.wakeWriter = void this.wakeWriter?.();
        return bytes;
      }
      if (isOver) return void this.spool.dispose();
      this.source.setWanted(true);
      await new Promise<void>((resolve) => (this.wakeReader = resolve));
      this.wakeReader = undefined;
      if (this.isCancelled) return undefined;
    }
  }

  /** A body that was never begun is still stored, since the program may have wanted only the status. */
  private cancel(): void {
    this.isCancelled = true;
    if (this.outcome) return this.spool.dispose();
    if (this.spool.position > 0 || isEventStream(this.reply) || !this.spool.isKept)
      setTimeout(() => this.outcome ?? this.source.stop(), CANCEL_GRACE_MS).unref();
  }

  /** Called once the entry is stored, so that a reader who has seen the end can count on a hit. */
  end(outcome: { error?: unknown; isWhole: boolean }): void {
    clearInterval(this.timer);
    this.outcome = outcome;
    if (!outcome.isWhole || this.isCancelled) this.spool.dispose();
    this.wakeReader?.();
  }
}
