// All that the tracer knows of particular compilers: esbuild, TypeScript, Babel, Vite, Turbopack and istanbul.
import { types } from 'node:util';
import { isObject, prototypeOf } from '../../objects/shapes.js';

/** These say where the script lies, and moving it changes nothing. */
export const LOCATION_NAMES = /^(__dirname|__filename|import_meta\d*|__vite_ssr_import_meta__)$/;

/** Read and write a `#private` field that was compiled to a WeakMap. */
export const PRIVATE_HELPER =
  /^_*(privateGet|privateSet|privateWrapper|privateMethod|privateIn|classPrivateField[GS]et)\d*$/;

/** Load a module while a function runs. */
export const LOADER_NAMES = /^(require|__vite_ssr_dynamic_import__)$/;

/** Stand in a compiled `import` statement, around or in place of `require`. */
export const IMPORT_HELPERS =
  /^(__vite_ssr_import__|__toESM|__importDefault|__importStar|_interopRequire\w+)$/;

/** Gives the counters of a file that was instrumented for coverage. */
export const COVERAGE_FUNCTION = /^cov_[a-z0-9]+$/;

/** Turbopack gives each module one of these, whose methods load other modules by number. */
export function isTurbopackContext(value: unknown): boolean {
  const prototype = isObject(value) && !types.isProxy(value) && prototypeOf(value);
  return (
    isObject(prototype) &&
    ['A', 'i', 'r', 's'].every((name) => Object.hasOwn(prototype, name)) &&
    Object.getOwnPropertyDescriptor(prototype, 'g')?.value === globalThis
  );
}
