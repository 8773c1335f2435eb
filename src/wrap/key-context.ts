import type { Identity } from '../identity/identity.js';
import type { PrivateMember } from '../identity/inspector.js';
import type { KeyContext } from '../key/arguments.js';
import type { AnyFunction } from '../shapes.js';
import type { FileRef } from '../values/file.js';
import type { WrappedFunction } from './wrapped-function.js';

/** What keying one call's arguments needs, and the identities of the functions and classes that it meets. */
export class CallKeyContext implements KeyContext {
  readonly traced: Identity[] = [];
  readonly isFormat1: boolean;
  readonly wrapped: WrappedFunction;

  /** With `isFormat1`, the text is the one that release 8313d9c made. */
  constructor(wrapped: WrappedFunction, isFormat1 = false) {
    this.wrapped = wrapped;
    this.isFormat1 = isFormat1;
  }

  get isPinned(): boolean {
    return this.wrapped.isPinned;
  }

  nameOf(file: FileRef): string {
    return this.wrapped.nameOf(file);
  }

  identify(fn: AnyFunction, holder: object | undefined): Pick<Identity, 'hash' | 'files' | 'untraceable'> {
    const identity = this.wrapped.identityOfArgument(fn, holder);
    if (!this.traced.includes(identity)) this.traced.push(identity);
    if (this.isFormat1) return identity.format1?.() ?? identity;
    // Without an inspector the call is not cached. That is no mistake of the caller's, so it is no error.
    return this.wrapped.reader().inspector ? identity : { ...identity, untraceable: undefined };
  }

  privateFieldsOf(value: object): PrivateMember[] | undefined {
    return this.wrapped
      .reader()
      .inspector?.privateMembersOf(value)
      .filter((member) => !member.isGetter);
  }
}
