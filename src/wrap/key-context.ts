import type { Identity } from '../identity/identity.js';
import type { PrivateMember } from '../identity/runtime/inspector.js';
import type { KeyContext } from '../key/arguments.js';
import { load } from '../platform/load.js';
import { isMinified } from '../platform/runtime.js';
import { type AnyFunction, classOf } from '../objects/shapes.js';
import type { FileRef } from '../values/file.js';
import type { Serializers } from '../values/serializers.js';
import type { WrappedFunction } from './wrapped-function.js';

const isFromPackage = new WeakMap<object, boolean>();
let reader: AnyFunction | undefined;

/** A function that captures nothing but its receiver. It is made from text, so that it counts as no package's code. */
const readsThis = (): AnyFunction =>
  (reader ??= (load('node:vm') as typeof import('node:vm')).runInThisContext(
    '(function argument() { return this; })',
  ) as AnyFunction);

/** What keying one call's arguments needs, and the identities of the functions and classes that it meets. */
export class CallKeyContext implements KeyContext {
  readonly traced: Identity[] = [];
  readonly wrapped: WrappedFunction;

  constructor(wrapped: WrappedFunction) {
    this.wrapped = wrapped;
  }

  get isPinned(): boolean {
    // A minified class cannot count by its name.
    return this.wrapped.isPinned && !isMinified();
  }

  get scriptFolder(): string {
    return this.wrapped.scriptFolder;
  }

  get serializers(): Serializers | undefined {
    return this.wrapped.settings.serializers;
  }

  identifyObject(value: object): string | undefined {
    const maker = classOf(value);
    if (!maker) return undefined;
    if (!isFromPackage.has(maker)) isFromPackage.set(maker, this.wrapped.reader().isFromPackage(maker));
    if (!isFromPackage.get(maker)) return undefined;
    const identity = this.wrapped.identityOfArgument(readsThis(), value);
    if (identity.untraceable || identity.untracked.length > 0) return undefined;
    if (!this.traced.includes(identity)) this.traced.push(identity);
    return identity.hash;
  }

  nameOf(file: FileRef): string {
    return this.wrapped.nameOf(file);
  }

  trace(fn: AnyFunction, holder: object | undefined): Identity {
    const identity = this.wrapped.identityOfArgument(fn, holder);
    if (!this.traced.includes(identity)) this.traced.push(identity);
    return identity;
  }

  identify(fn: AnyFunction, holder: object | undefined): Identity {
    const identity = this.trace(fn, holder);
    // Without an inspector the call is not cached. That is no mistake of the caller's, so it is no error.
    return this.wrapped.reader().inspector ? identity : { ...identity, untraceable: undefined };
  }

  privateMembersOf(value: object): PrivateMember[] | undefined {
    return this.wrapped.reader().inspector?.privateMembersOf(value);
  }

  privateFieldsOf(value: object): PrivateMember[] | undefined {
    // A private method is in the text of the class, and a restored instance has none.
    return this.privateMembersOf(value)?.filter(({ isGetter, isMethod }) => !isGetter && !isMethod);
  }
}
