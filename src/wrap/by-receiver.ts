import type { Identity } from '../identity/identity.js';
import { isObject } from '../objects/shapes.js';

/** Gives the identity of one function as it is now. */
export interface IdentitySource {
  current(): Identity;
}

/** One function's identities: one for all receivers, or one for each if it uses `this`. */
export class ByReceiver {
  private readonly track: (self: unknown) => IdentitySource;
  private readonly sources = new WeakMap<object, IdentitySource>();
  private shared?: { source: IdentitySource; hasReceiver: boolean };

  constructor(track: (self: unknown) => IdentitySource) {
    this.track = track;
  }

  identityFor(self: unknown): Identity {
    const { shared } = this;
    const own = isObject(self) ? this.sources.get(self) : undefined;
    const known = (own ?? shared?.source)?.current();
    if (known && (own || !known.usesThis || (self === undefined && !shared!.hasReceiver))) return known;
    const source = this.track(self);
    const identity = source.current();
    if (!identity.usesThis || self === undefined) this.shared = { source, hasReceiver: self !== undefined };
    else if (isObject(self)) this.sources.set(self, source);
    return identity;
  }
}
