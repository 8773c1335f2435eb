import { basename, isAbsolute, normalize, relative, resolve, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { invalidOption } from '../options/invalid.js';
import { valueType } from './types.js';

declare const brand: unique symbol;
/** A path whose content counts. Typed as the string that the wrapped function receives. */
export type FileArgument = string & { readonly [brand]: 'file' };

/** What `file()` gives. It has the fields of a file URL, so that `node:fs` accepts it where it is not turned into a string. */
export class FileRef extends String {
  readonly absolutePath: string;

  constructor(path: string) {
    super(path);
    this.absolutePath = resolve(path);
  }

  /** What a key holds of the path: as much as stays the same when the project moves. */
  nameFrom(scriptFolder: string, cacheDir: string): string {
    const isIn = (folder: string): boolean => this.absolutePath.startsWith(folder + sep);
    let name = normalize(this.toString());
    if (isAbsolute(name))
      name = isIn(scriptFolder) && !isIn(cacheDir) ? relative(scriptFolder, name) : basename(name);
    return name.replaceAll(sep, '/');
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

export function toFileRef(path: string | URL): FileRef {
  const isText = (path instanceof URL && path.protocol === 'file:') || (path as unknown) instanceof FileRef;
  const text = isText ? String(path) : path;
  if (typeof text !== 'string' || text === '')
    throw invalidOption('The path given to file()', text, 'Give a path or a file URL.');
  return new FileRef(text.startsWith('file://') ? fileURLToPath(text) : text);
}

export const markedFile = valueType<FileRef>({
  name: 'FileRef',
  is: (value) => value instanceof FileRef,
  preview: (value, previewer) => `file(${previewer.text(String(value))})`,
});
