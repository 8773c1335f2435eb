import type { Computed } from '../call/types.js';
import { attempt } from '../errors.js';
import type { Entry } from '../store/types.js';
import { makeResponse } from '../values/response.js';
import { adviseRetry, answerOf, isGone, statusError } from './errors.js';
import { type Host, HttpCall, loadNetwork } from './http-call.js';
import { decodeJson, decodeText } from './text.js';
import type { MemorySink } from './transfer.js';
import type { HeaderList, HttpSettings, Outgoing, Reply } from './types.js';

const READERS = {
  fetch: makeResponse,
  json: decodeJson,
  text: decodeText,
  bytes: (_reply: Reply, body: Buffer) => body,
};
export type Reader = keyof typeof READERS;

const HEADERS: HeaderList = [
  ['accept', '*/*'],
  ['accept-encoding', 'gzip, deflate, br'],
  ['user-agent', 'fetchkeep'],
];

/** A response that is read into memory. All four readers share one entry. */
export class BodyCall extends HttpCall<unknown> {
  readonly reader: Reader;
  private sink?: MemorySink;

  constructor(reader: Reader, host: Host, settings: HttpSettings, request: Outgoing, args: unknown[]) {
    super('response', host, settings, request, args);
    this.reader = reader;
  }

  private read(reply: Reply, body: Buffer): unknown {
    if (reply.status >= 300 && this.reader !== 'fetch') throw statusError(this.request, reply, body);
    return READERS[this.reader](reply, body);
  }

  decode(entry: Entry): unknown {
    const { reply, body } = this.unpack(entry);
    return this.read(reply, body);
  }

  /** A status such as 503 is thrown, so that retries and fallbacks apply. `fetch` then returns it as a response. */
  answerOrThrow(error: unknown): Response {
    const answer = this.reader === 'fetch' ? answerOf(error) : undefined;
    if (!answer) throw error;
    return makeResponse(answer.reply, answer.body);
  }

  async run(expired: Entry | undefined): Promise<Computed<unknown>> {
    const { request, settings } = this;
    const network = await loadNetwork();
    const stored = expired && attempt(() => this.unpack(expired));
    const sink = (this.sink ??= new network.MemorySink(request, settings.maxBodySize));
    const { reply, failure, isUnchanged } = await new network.Transfer(request, settings)
      .run(sink, HEADERS, stored?.reply)
      .finally(() => {
        this.resumable = network.rangeValidator(sink.reply) === undefined ? 0 : sink.size;
      });
    if (isUnchanged && stored) {
      return {
        ...network.freshnessOf(request, stored.reply, reply),
        value: this.read(stored.reply, stored.body),
        confirmed: expired,
        content: undefined,
      };
    }

    this.sink = undefined;
    const inflating = network.decompress(request, reply, failure ?? sink.bytes(), settings.maxBodySize);
    const body = await (failure ? inflating.catch(() => failure) : inflating);
    if (failure) {
      const error = statusError(request, reply, body);
      // To `fetch`, a 404 is an answer like any other, though not one to keep unless `cacheIf` says so.
      if (this.reader !== 'fetch' || reply.status >= 500 || adviseRetry(error).isTransient) throw error;
    } else {
      await network.assertIntegrity(request, (hash) => hash.update(body));
    }
    const { mayStore, ...freshness } = network.freshnessOf(request, reply);
    return {
      ...freshness,
      value: this.read(reply, body),
      content: this.contentOf(reply, body),
      refusal: this.refusalFor(mayStore),
      isWorthKeeping: !failure,
      isDefinite: !settings.cacheIf && isGone(reply.status),
    };
  }
}
