import { dirname } from 'node:path';
import { Memo } from '../../disk/memo.js';
import { unobserved } from '../../disk/unobserved.js';
import { attempt } from '../../errors/errors.js';
import { type AnyFunction, sourceOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import type { FileRef } from '../../values/file.js';
import type { Serializers } from '../../values/serializers.js';
import type { Analysis } from '../syntax/analyze.js';
import { syntax } from '../syntax/load.js';
import type { Harmless } from '../syntax/harmless.js';
import { type Internals, openInspector } from './inspector.js';
import { isBuiltIn, type Origin, ownerOf } from './origin.js';
import { contentOf, type PackageContent } from './package-content.js';
import type { InstalledPackage } from './packages.js';
import { Scripts } from './scripts.js';

/** Reads functions for one wrapper. What it finds is kept between runs, so the parser and the debugger run only for new text. */
export class CodeReader {
  readonly inspector = openInspector();
  readonly scripts: Scripts | undefined;
  /** The file that wraps. */
  readonly scriptPath: string | undefined;
  readonly nameOf: (file: FileRef) => string;
  readonly scriptFolder: string;
  readonly serializers: Serializers | undefined;
  private readonly dir: string;
  private readonly memo: Memo<unknown>;

  constructor(
    dir: string,
    scriptPath: string | undefined,
    nameOf: (file: FileRef) => string,
    serializers?: Serializers,
  ) {
    this.dir = dir;
    this.serializers = serializers;
    this.scriptFolder = dirname(scriptPath ?? dir);
    // Count the number up whenever `analyze` comes to say something else about the same text.
    this.memo = Memo.open(dir, 'code-4', 4000);
    this.scripts = this.inspector && new Scripts(this.inspector, dir, scriptPath);
    this.scriptPath = scriptPath;
    this.nameOf = nameOf;
  }

  /** The answer to a question about source text, from an earlier run if that had it. */
  remembered<T>(question: string, find: () => T): T {
    const id = sha256(question).slice(0, 32);
    if (this.memo.get(id) === undefined) this.memo.set(id, find());
    return this.memo.get(id) as T;
  }

  analysisOf(source: string, harmless?: Harmless): Analysis {
    return this.remembered(`${JSON.stringify(harmless)} ${source}`, () => syntax().analyze(source, harmless));
  }

  contentOf(found: InstalledPackage): PackageContent {
    return contentOf(found, this.dir);
  }

  isFromPackage(fn: AnyFunction): boolean {
    const origin = this.inspector && unobserved(() => this.originOf(fn, this.inspector!.internalsOf(fn)));
    return origin === 'package' || origin === 'linked';
  }

  originOf(fn: AnyFunction, { location }: Internals): Origin | 'linked' {
    if (!location) return isBuiltIn(fn) ? 'node' : 'user';
    const id = sha256(`${location.lineNumber}:${location.columnNumber} ${sourceOf(fn)}`).slice(0, 32);
    const known = this.memo.get(id);
    if (known === 'user' || known === 'node') return known;
    if (isBuiltIn(fn)) return 'node';
    const owner = ownerOf(attempt(() => this.scripts?.locate(fn, location, id)) ?? '', this.scriptPath);
    // These two are not remembered: the same text may since have been copied into the project, to be edited.
    if (typeof owner === 'object') return 'package';
    if (owner === 'linked') return owner;
    const origin = owner === 'node' ? 'node' : 'user';
    this.memo.set(id, origin);
    return origin;
  }
}
