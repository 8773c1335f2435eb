import { attempt } from '../errors/errors.js';
import type { Fields } from '../objects/shapes.js';

/** The native code below one of Node's modules, without the warning that asking for it can give. */
export function bindingOf(name: string): Fields | undefined {
  const { noDeprecation } = process;
  Reflect.set(process, 'noDeprecation', true);
  const binding = attempt(() => (process as unknown as { binding(name: string): Fields }).binding(name));
  if (!noDeprecation) Reflect.deleteProperty(process, 'noDeprecation');
  return binding;
}
