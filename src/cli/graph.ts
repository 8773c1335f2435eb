import type { Command } from 'commander';
import { FetchkeepError } from '../errors/errors.js';
import { isFileNode } from '../manage/graph.js';
import type { GraphNode } from '../manage/types.js';
import { formatDuration } from '../options/units.js';
import { printable } from '../text/text.js';
import { type Context, define, emptyHint, printJson, writePieces } from './context.js';
import { count, paint, print } from './terminal.js';

export const labelOf = ({ kind, name }: GraphNode): string =>
  printable(kind === 'folder' ? `${name}/` : name);

export function figuresOf({ kind, entries, computeMs, files }: GraphNode): string {
  if (isFileNode({ kind })) return kind === 'folder' && files > 0 ? count(files, 'file') : '';
  return entries === 0 ? 'no entry' : `${count(entries, 'entry', 'entries')}, ${formatDuration(computeMs)}`;
}

export function markOf({ entries, expired, files, changed }: GraphNode): string {
  if (changed > 0) return files > 1 ? `${changed} changed` : 'changed';
  return expired === 0 ? '' : expired === entries ? 'expired' : `${expired} expired`;
}

/** What several functions use is unfolded once. With `isOne`, the first node is the only root. */
function* treeOf(nodes: GraphNode[], isOne: boolean): Generator<string> {
  const byId = new Map(nodes.map((node) => [node.id, node]));
  const unfolded = new Set<GraphNode>();
  function* branch(node: GraphNode, lead: string, indent: string): Generator<string> {
    const [figures, mark] = [figuresOf(node), markOf(node)];
    const isRepeat = unfolded.has(node) && node.uses.length > 0;
    const notes = [
      figures && paint(figures, 'dim'),
      mark && paint(mark, 'yellow'),
      isRepeat && '(see above)',
    ];
    yield `${[lead + labelOf(node), ...notes].filter(Boolean).join('  ')}\n`;
    unfolded.add(node);
    for (const [index, id] of isRepeat ? [] : node.uses.entries()) {
      const isLast = index === node.uses.length - 1;
      yield* branch(byId.get(id)!, indent + (isLast ? '└─ ' : '├─ '), indent + (isLast ? '   ' : '│  '));
    }
  }
  const used = new Set(nodes.flatMap(({ id, uses }) => uses.filter((other) => other !== id)));
  // Functions that call each other are used by one another, and still need a root.
  for (const node of isOne ? nodes : [...nodes.filter(({ id }) => !used.has(id)), ...nodes])
    if (!unfolded.has(node)) yield* branch(node, '', '');
}

/** Each sign that could mean something to Mermaid or to HTML becomes its number. */
const escaped = (text: string): string =>
  text.replace(/[^\p{L}\p{N} .,/-]/gu, (sign) => `#${sign.codePointAt(0)};`);

const SHAPES = { function: ['[', ']'], host: ['([', '])'], file: ['[(', ')]'], folder: ['[(', ')]'] };

/** For a drawing: a file that several functions use becomes one node. */
export function withFilesMerged(nodes: GraphNode[]): GraphNode[] {
  const idOf = new Map(
    nodes.map(({ id, kind, name, files, changed }) => [
      id,
      isFileNode({ kind }) ? `${kind} ${name} ${files} ${changed}` : id,
    ]),
  );
  const merged = nodes.map((node) => ({
    ...node,
    id: idOf.get(node.id)!,
    uses: node.uses.map((id) => idOf.get(id)!),
  }));
  return [...new Map(merged.map((node) => [node.id, node])).values()];
}

/** The arrows show how the data flows. */
function* flowchartOf(nodes: GraphNode[]): Generator<string> {
  const names = new Map(nodes.map(({ id }, index) => [id, `n${index}`]));
  yield 'flowchart LR\n';
  for (const node of nodes) {
    const [open, close] = SHAPES[node.kind];
    const text = [labelOf(node), figuresOf(node), markOf(node)].filter(Boolean).map(escaped).join('<br>');
    yield `  ${names.get(node.id)}${open}"${text}"${close}\n`;
  }
  for (const { id, uses } of nodes)
    for (const used of uses) yield `  ${names.get(used)} --> ${names.get(id)}\n`;
  const marked = nodes.filter(markOf).map(({ id }) => names.get(id));
  if (marked.length > 0)
    yield `  classDef outdated stroke:#d97706,stroke-width:2px\n  class ${marked.join()} outdated\n`;
}

async function graph(context: Context<{ mermaid?: boolean }>, name?: string): Promise<void> {
  const [nodes, { json, mermaid }] = [await context.cache.graph(name), context.flags];
  if (json) return printJson(nodes);
  // A flowchart goes into a file, where a hint would pass for one.
  if (nodes.length === 0 && mermaid) throw new FetchkeepError('NOT_FOUND', emptyHint(context));
  if (nodes.length === 0) return print(emptyHint(context));
  await writePieces(mermaid ? flowchartOf(withFilesMerged(nodes)) : treeOf(nodes, name !== undefined));
}

export function addGraphCommand(program: Command): void {
  define(
    program,
    'graph [name]',
    'show which function uses which other, which host and which file',
    'graph report',
    graph,
  ).option('--mermaid', 'print a Mermaid flowchart');
}
