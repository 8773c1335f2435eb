// Says more exactly what has changed in a part: which field of a value, or where a helper is.
import { readFileSync } from 'node:fs';
import { relative } from 'node:path';
import { crc32 } from 'node:zlib';
import { unobserved } from '../disk/unobserved.js';
import { attempt } from '../errors/errors.js';
import { sourceOf } from '../objects/shapes.js';
import { redactText } from '../text/redact.js';
import type { FunctionNode, Leaf, ValueNode } from './graph/graph.js';
import type { Causes } from './identity.js';
import type { Parts } from './parts.js';
import type { InspectorCache } from './runtime/inspector-cache.js';

/** With more changed fields than this, the value as a whole is named. */
const MOST_NAMED = 3;
/** A record is read by every run, so it keeps only this many fields of an identity. */
const MOST_MARKS = 600;

/** A field's hash in four characters, which is too short to give a secret away. */
const markOf = ({ text }: Leaf): string => (crc32(text) % 36 ** 4).toString(36).padStart(4, '0');
const leavesOf = (node: ValueNode | FunctionNode | undefined): Leaf[] =>
  (node && 'hash' in node && node.leaves?.()) || [];

/** The line is looked for in the file, since a compiler may have moved the function. */
function placeOf(program: InspectorCache, { fn, label, kind }: FunctionNode): string | undefined {
  const place = kind === 'user' ? program.placeInScript(fn) : undefined;
  const text = place && attempt(() => readFileSync(place.script.path, 'utf8'));
  if (!place || text === undefined) return undefined;
  const name = /[\w$]*$/.exec(label)![0].replaceAll('$', '\\$');
  const declaration = new RegExp(
    `\\b(function\\*?|class|const|let|var) +${name}\\b|^[ \\t]*(async +)?${name} *[(:=]`,
    'm',
  );
  const offset =
    text === place.script.source ? text.lastIndexOf(sourceOf(fn), place.offset) : text.search(declaration);
  return relative('', place.script.path) + (offset < 0 ? '' : `:${text.slice(0, offset).split('\n').length}`);
}

export function causesOf({ nodes }: Parts, program: InspectorCache): Causes {
  return {
    marks() {
      let room = MOST_MARKS;
      const marks = [...nodes].map(([label, node]) => [label, leavesOf(node)] as const);
      return Object.fromEntries(
        marks.flatMap(([label, leaves]) =>
          leaves.length > 0 && (room -= leaves.length) >= 0 ? [[label, leaves.map(markOf).join('')]] : [],
        ),
      );
    },
    fieldsOf(label, marks = '') {
      const before = new Set(marks.match(/..../g));
      const leaves = leavesOf(nodes.get(label));
      const changed = leaves.filter((leaf) => !before.has(markOf(leaf)));
      const names = [...new Set(changed.map((leaf) => redactText(leaf.label)))];
      const isExact = before.size > 0 && names.length > 0 && names.length <= MOST_NAMED;
      const isInPackage = (isExact ? changed : leaves).some((leaf) => leaf.isInPackage);
      return { names: isExact && !names.some((name) => /\[\d/.test(name)) ? names : [], isInPackage };
    },
    placeOf(label) {
      const node = nodes.get(label);
      return node && 'fn' in node ? attempt(() => unobserved(() => placeOf(program, node))) : undefined;
    },
  };
}
