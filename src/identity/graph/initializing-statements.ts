import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { isObject, isPlainPrototype, prototypeOf } from '../../objects/shapes.js';
import { sha256 } from '../../text/text.js';
import { FileRef } from '../../values/file.js';
import { isIgnored } from '../rules/ignored.js';
import { hashUnder, ignoredValues } from '../rules/ignored-values.js';
import { names } from '../rules/names.js';
import { hashModule } from '../runtime/modules.js';
import { resolvePackage } from '../runtime/packages.js';
import type { Script } from '../runtime/scripts.js';
import type { Excerpt } from '../syntax/excerpt.js';
import type { Import } from '../syntax/imports.js';
import type { Declaration } from '../syntax/script.js';
import { follow } from './functions.js';
import type { FunctionNode, Source } from './graph.js';
import { addPackage, type Trace } from './trace.js';

const MOST_DECLARATIONS = 200;

/**
 * Stands in for what cannot be read at run time, with the source that made it: the statements that declare and
 * configure a variable, and the same for each variable that those read. Where a variable's value can be seen, that
 * counts instead.
 */
export class InitializingStatements {
  /** Whether all that went in was found. A parameter's value or a computed file name is not in the text. */
  isComplete = true;
  private readonly trace: Trace;
  private readonly node: FunctionNode;
  private seesValues = true;
  private readonly hashes: string[] = [];
  private readonly followed = new Set<string>();

  /** Values are seen through the function of `node`. */
  constructor(trace: Trace, node: FunctionNode) {
    this.trace = trace;
    this.node = node;
  }

  hash(): string {
    return sha256(this.hashes.join());
  }

  addVariable({ fn, path }: Source): void {
    const place = this.trace.program.placeInScript(fn);
    if (place) this.addDeclaration(place.script, path, place.offset);
    else this.isComplete = false;
  }

  /** Only the calls that set a variable up, and only by their text. They may have put data where it cannot be read. */
  addSetUp({ fn, path: [name = ''] }: Source): boolean {
    const place = this.trace.program.placeInScript(fn);
    const declaration = place?.script.ask('declarationOf', name, place.offset);
    if (!place || !declaration?.setUp) return false;
    this.seesValues = false;
    this.followed.add(`${place.script.path} ${declaration.declaredAt}`);
    this.addExcerpt(place.script, declaration.setUp);
    return true;
  }

  addExcerpt(script: Script, excerpt: Excerpt): void {
    const isNameless = this.trace.rules.includes(names);
    const counted = isNameless ? excerpt.nameless : excerpt;
    const ignore = this.trace.rules.includes(ignoredValues) ? this.node.ignore : [];
    this.hashes.push(hashUnder(ignore, counted));
    this.trace.graph.setUpTexts.push({ folder: dirname(script.path), texts: excerpt.texts });
    for (const path of excerpt.files) {
      if (path !== null && existsSync(path)) this.trace.graph.files.push(new FileRef(path));
      else this.isComplete = false;
    }
    for (const { path, declaredAt } of counted.mentions) {
      const isLeftOut = isIgnored(path.join('.'), ignore);
      const isSeen =
        declaredAt === undefined ? path[0] === 'process' : this.isVisible(script, path[0]!, declaredAt);
      // Without names, this tells which variable counts in which way.
      if (isNameless)
        this.hashes.push(
          isLeftOut
            ? 'ignored'
            : isSeen
              ? 'seen'
              : String([...this.followed].indexOf(`${script.path} ${declaredAt}`)),
        );
      if (isLeftOut) continue;
      if (isSeen) follow(this.trace, this.node, { path, use: 'read', role: 'data' });
      else if (declaredAt !== undefined) this.addDeclaration(script, path, declaredAt);
    }
  }

  /** Whether the function sees that very variable, and its value says more than its source would. */
  private isVisible(script: Script, name: string, declaredAt: number): boolean {
    const { program } = this.trace;
    const { fn } = this.node;
    const place = program.placeInScript(fn);
    const value = program.variableOf(fn, name)?.value;
    if (!this.seesValues || value === undefined || place?.script.path !== script.path) return false;
    const declaration = script.ask('declarationOf', name, place.offset);
    if (declaration?.declaredAt !== declaredAt || this.followed.has(`${script.path} ${declaredAt}`))
      return false;
    const isData = !isObject(value) || Array.isArray(value) || isPlainPrototype(prototypeOf(value));
    return declaration.imported
      ? /^[./]/.test(declaration.imported.specifier)
      : isData || declaration.isGiven;
  }

  /** A loop that sets a variable up may also call the function, whose code counts already, and without its logging. */
  private holdsFunction(script: Script, { declaredAt, end }: Declaration): boolean {
    const place = this.trace.program.placeInScript(this.node.fn);
    return place?.script.path === script.path && declaredAt <= place.offset && place.offset < end;
  }

  private addDeclaration(script: Script, [name = '', ...keys]: string[], offset: number): void {
    const declaration = script.ask('declarationOf', name, offset);
    const id = `${script.path} ${declaration?.declaredAt}`;
    if (!declaration?.imported && this.followed.has(id)) return;
    if (declaration && !this.seesValues && this.holdsFunction(script, declaration)) return;
    if (!declaration || declaration.isGiven || this.followed.add(id).size > MOST_DECLARATIONS)
      this.isComplete = false;
    else if (declaration.imported)
      this.addImport(script, { ...declaration.imported, path: [...declaration.imported.path, ...keys] });
    else this.addExcerpt(script, declaration);
  }

  private addImport(importer: Script, { specifier, path }: Import): void {
    if (isBuiltin(specifier) || specifier === 'fetchkeep') return;
    const found = /^\./.test(specifier) ? undefined : resolvePackage(specifier, dirname(importer.path));
    if (found) return addPackage(this.trace, this.node, found);
    const script = this.trace.program.reader.scripts?.importedBy(importer, specifier);
    const exported = path[0] === undefined ? undefined : script?.ask('exportOf', path[0]);
    if (!script) {
      // Data, such as a JSON file, is no script.
      const hash = hashModule(specifier, importer.path);
      this.isComplete &&= hash !== undefined;
      this.hashes.push(hash ?? '');
    } else if (exported && 'local' in exported) {
      this.addDeclaration(script, [exported.local, ...path.slice(1)], -1);
    } else if (!this.followed.has(script.path)) {
      this.followed.add(script.path);
      const whole = script.ask('whole');
      if (whole) this.addExcerpt(script, whole);
      else this.isComplete = false;
    }
  }
}
