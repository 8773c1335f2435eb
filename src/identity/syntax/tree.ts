import type { Node } from 'estree';
import { attempt } from '../../errors.js';
import { load } from '../../load.js';
import type { Fields } from '../../shapes.js';
import { sha256 } from '../../text.js';

const OPTIONS = {
  ecmaVersion: 'latest',
  ranges: true,
  allowImportExportEverywhere: true,
  allowSuperOutsideMethod: true,
  allowReturnOutsideFunction: true,
  checkPrivateFields: false,
} as const;
const LAYOUT = new Set(['start', 'end', 'range', 'raw', 'shorthand', 'directive', 'regex', 'bigint']);

export function parse(text: string, sourceType: 'script' | 'module' = 'script'): Node | undefined {
  const acorn = load('acorn') as typeof import('acorn');
  return attempt(() => acorn.parse(text, { ...OPTIONS, sourceType }) as unknown as Node);
}

function isNode(value: unknown): value is Node {
  return typeof (value as Partial<Node> | null)?.type === 'string';
}

export function childrenOf(node: Node): Node[] {
  return Object.values(node).flat().filter(isNode);
}

/**
 * Hashes the syntax tree rather than the tokens, so that no choice of a formatter counts: not quotes, semicolons,
 * trailing commas, parentheses or the spelling of a number. `aliases` renames local variables.
 */
export function hashTree(root: Node, aliases: ReadonlyMap<Node, string> = new Map()): string {
  const out: string[] = [];
  const write = (value: unknown): void => {
    if (Array.isArray(value)) {
      out.push('[');
      for (const item of value) if (!isNode(item) || item.type !== 'EmptyStatement') write(item);
      out.push(']');
    } else if (!isNode(value)) {
      out.push(
        typeof value === 'bigint' || value instanceof RegExp
          ? `${typeof value} ${value}`
          : JSON.stringify(value ?? null),
      );
    } else if (aliases.has(value)) {
      out.push(aliases.get(value)!);
    } else {
      const fields = value as unknown as Fields;
      out.push('{');
      for (const field of Object.keys(value).sort()) {
        const inner = fields[field] as Fields;
        // A later parser may add fields for new syntax. Unused, they must not change the keys of stored entries.
        const isUnused = field !== 'value' && (!inner || (Array.isArray(inner) && inner.length === 0));
        if (LAYOUT.has(field) || isUnused) continue;
        out.push(field);
        // `{ a: 1 }` and `{ 'a': 1 }` are the same.
        write(
          field === 'key' && !fields.computed && inner.type !== 'PrivateIdentifier'
            ? String(inner.name ?? inner.value)
            : inner,
        );
      }
      out.push('}');
    }
  };
  write(root);
  return sha256(out.join()).slice(0, 32);
}
