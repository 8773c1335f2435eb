import { resolve } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { invalidOption } from '../units.js';
import { own } from './identity/registry.js';

declare const brand: unique symbol;
/** A path whose content counts. Typed as the string that the wrapped function receives. */
export type FileArgument = string & { readonly [brand]: 'file' };

/** Also passes for a file URL, so that `node:fs` takes one that a function captured rather than received. */
export class FileRef extends String {
  readonly absolutePath: string;

  constructor(path: string) {
    super(path);
    this.absolutePath = resolve(path);
  }

  get href(): string {
    return pathToFileURL(this.absolutePath).href;
  }
  get protocol(): string {
    return 'file:';
  }
  get hostname(): string {
    return pathToFileURL(this.absolutePath).hostname;
  }
  get pathname(): string {
    return pathToFileURL(this.absolutePath).pathname;
  }
}

/**
 * Marks a file or folder, as an argument or in `deps`: its name and content, checked at each call, become part
 * of the key. The wrapped function receives the path as a string.
 */
export function file(path: string | URL): FileArgument {
  const text =
    path instanceof URL && path.protocol === 'file:'
      ? path.href
      : (path as unknown) instanceof FileRef
        ? String(path)
        : path;
  if (typeof text !== 'string' || text === '')
    throw invalidOption('The path given to file()', text, 'Give a path or a file URL.');
  return new FileRef(text.startsWith('file://') ? fileURLToPath(text) : text) as unknown as FileArgument;
}
own(file);
