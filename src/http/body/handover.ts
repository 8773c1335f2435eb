import { Computation } from '../../call/run/computation.js';
import { recordCall } from '../../call/dependencies/dependencies.js';
import { timesFor } from '../../call/lookup/expiry.js';
import type { Call } from '../../call/types.js';
import { FetchkeepError, messageOf } from '../../errors/errors.js';
import { makeResponse } from '../../values/response.js';
import type { BodySink } from './body-sink.js';
import { isEventStream } from '../freshness/failures.js';
import { freshnessOf } from '../freshness/freshness.js';
import { byteStream, LiveBody } from './live-body.js';
import { urlError } from '../request/request.js';
import { readSlice } from './spool.js';
import type { Sender, Transfer } from '../network/transfer.js';
import { lengthOf, type Reply } from '../types.js';

/** A small body comes with its headers. It is stored before `fetch` resolves, so that even `process.exit()` keeps it. */
const WAIT_FOR_BODY_MS = 2;

/** Hands the caller of `fetch` its response while the body is still arriving. It lasts through retries. */
export class Handover {
  /** Whether the reader has cancelled the body. */
  wasStopped = false;
  private readonly computation = Computation.current();
  private transfer?: Transfer;
  private timer?: NodeJS.Timeout;
  private body?: LiveBody;
  private isComplete = false;

  /** `caller` gives the function that resolves `fetch`, or nothing if it has resolved, as in a background refresh. */
  constructor(
    private readonly call: Call<unknown> & Sender,
    private readonly sink: BodySink,
    private readonly caller: () => ((response: Response) => void) | undefined,
    private readonly mayBeStored: () => boolean,
  ) {
    sink.onStart = (reply) => {
      this.callOff();
      this.timer = setTimeout(
        () => sink.size === lengthOf(reply) || this.begin(reply),
        isEventStream(reply) ? 0 : WAIT_FOR_BODY_MS,
      );
    };
  }

  get isLive(): boolean {
    return this.body !== undefined;
  }

  follow(transfer: Transfer): void {
    this.transfer = transfer;
  }

  /** Cancels a handover that has not begun. The caller then waits for the whole call. */
  callOff(): void {
    clearTimeout(this.timer);
  }

  private begin(reply: Reply): void {
    const { call, sink, computation } = this;
    const resolve = this.caller();
    if (!resolve) return;
    const { spool } = sink;
    const { maxSize = Infinity, folderBound } = call.settings;
    const sizeLimit = Math.min(maxSize, folderBound?.maxSize ?? Infinity);
    const releaseWaiters = (): void => computation?.letGo?.();
    const body = (this.body = new LiveBody(spool, reply, {
      mayBeStored: this.mayBeStored,
      releaseWaiters,
      setWanted: (isWanted) => {
        this.transfer!.setWanted(isWanted);
        if (!isWanted) computation?.slot?.giveUp();
      },
      stop: () => {
        this.wasStopped = true;
        call.request.signal = AbortSignal.abort();
        this.transfer!.abort(call.request.signal.reason);
      },
    }));
    sink.reader = {
      offer: () => {
        if (spool.isKept && (!this.mayBeStored() || spool.size > sizeLimit)) {
          spool.stopKeeping();
          releaseWaiters();
        }
        return body.offer();
      },
    };
    if (!this.mayBeStored()) releaseWaiters();
    // A cached function that made the request may return before the body has ended.
    else
      recordCall(
        call,
        call.key,
        timesFor(call, freshnessOf(call.request, { reply, redirects: [] }).serverExpiresAt),
        computation?.parent,
      );
    resolve(makeResponse(reply, body.stream));
  }

  /** All of the body has come. */
  complete(): void {
    this.isComplete = true;
  }

  /** Ends the body. True if the caller already has its response, and so gets any error from the body's stream. */
  end(failure: { error: unknown } | undefined): boolean {
    const { error } = failure ?? {
      error: urlError('NETWORK', this.call.request.url, (url) => `The body of ${url} broke off.`),
    };
    this.body?.end({ isWhole: this.isComplete && !failure, error });
    if (!this.body) this.sink.spool.dispose();
    return this.isLive;
  }
}

/** The body of a stored response that lies in a file. */
export function fileStream(path: string, size: number): ReadableStream<Uint8Array> {
  let position = 0;
  return byteStream(async () => {
    if (position === size) return undefined;
    const slice = await readSlice(() => path, position, size).catch((cause: unknown) => {
      throw new FetchkeepError(
        'FILE_UNREADABLE',
        `A stored body was removed or changed while it was read: ${messageOf(cause)}. Fetch it again.`,
        { path, cause },
      );
    });
    position += slice.length;
    return slice;
  });
}
