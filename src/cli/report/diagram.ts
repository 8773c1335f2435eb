// The graph as SVG.
import { isFileNode } from '../../manage/graph.js';
import type { GraphNode } from '../../manage/types.js';
import { figuresOf, labelOf, markOf, withFilesMerged } from '../graph.js';
import { count, cut, widthOf } from '../terminal.js';
import { type Html, html } from './html.js';
import { type Box, layOut, type Point, type Size } from './layout.js';

/** More than this can be neither read nor laid out quickly. */
const MOST_NODES = 60;
const MOST_ARROWS = 200;
/** In characters. */
const LONGEST_LABEL = 30;
/** In pixels. A character is that of a monospaced font at each line's size. */
const [NAME_CHAR, DETAIL_CHAR, PADDING, HEIGHT] = [8.5, 7.3, 16, 52];

/** The end of a path says more than its start. */
function nameOf(node: GraphNode): string {
  const label = labelOf(node);
  const backwards = (text: string): string => [...text].reverse().join('');
  return isFileNode(node) ? backwards(cut(backwards(label), LONGEST_LABEL)) : cut(label, LONGEST_LABEL);
}

const detailOf = (node: GraphNode): string => figuresOf(node) || node.kind;

function sizeOf(node: GraphNode): Size {
  const detail = [detailOf(node), markOf(node)].filter(Boolean).join(' · ');
  const width = Math.max(widthOf(nameOf(node)) * NAME_CHAR, detail.length * DETAIL_CHAR);
  return { width: Math.ceil(width) + 2 * PADDING, height: HEIGHT };
}

function drawNode(node: GraphNode, { x, y, width, height }: Box, hasRun: boolean): Html {
  const [mark, isFile] = [markOf(node), isFileNode(node)];
  const corner = { function: 8, host: height / 2, file: 2, folder: 2 }[node.kind];
  const shape = html`<title>${labelOf(node)}</title>
    <rect x="${x - width / 2}" y="${y - height / 2}" width="${width}" height="${height}" rx="${corner}" />
    <text class="name" x="${x}" y="${y - 4}">${nameOf(node)}</text>
    <text x="${x}" y="${y + 14}">${detailOf(node)}${mark && html` · <tspan>${mark}</tspan>`}</text>`;
  const classes = ['node', node.kind, mark && 'outdated', hasRun && !isFile && 'ran']
    .filter(Boolean)
    .join(' ');
  return isFile
    ? html`<g class="${classes}">${shape}</g>`
    : html`<a class="${classes}" href="#entries" data-name="${node.name}">${shape}</a>`;
}

/** From the right side of one box to the left side of another, through the layout's points. */
function drawArrow(points: Point[], from: Box, to: Box): Html {
  const isForward = from.x < to.x;
  const ends = [
    { x: from.x + from.width / 2, y: from.y },
    { x: to.x - to.width / 2 - 1, y: to.y },
  ] as const;
  const route = isForward ? [ends[0], ...points.slice(2, -2), ends[1]] : points;
  const curves = route.map(({ x, y }, index) => {
    const before = route[index - 1];
    const middle = before && (before.x + x) / 2;
    return before ? `C${middle},${before.y} ${middle},${y} ${x},${y}` : `M${x},${y}`;
  });
  return html`<path class="arrow" d="${curves.join('')}" marker-end="url(#head)" />`;
}

/** Functions come first, then what is outdated, then what holds the most time. */
function mostTelling(nodes: GraphNode[]): GraphNode[] {
  const rankOf = (node: GraphNode): number => (node.kind === 'function' ? 0 : markOf(node) ? 1 : 2);
  return nodes.toSorted((a, b) => rankOf(a) - rankOf(b) || b.computeMs - a.computeMs).slice(0, MOST_NODES);
}

/** `ran` has the names of what ran in the latest run that missed. */
export function diagramOf(all: GraphNode[], ran: Set<string>): Html {
  const merged = withFilesMerged(all);
  const nodes = mostTelling(merged);
  const ids = new Map(nodes.map(({ id }, index) => [id, index]));
  const arrows = nodes.flatMap(({ uses }, to) =>
    uses.flatMap((used) => ((ids.get(used) ?? to) === to ? [] : { from: ids.get(used)!, to })),
  );
  const { width, height, boxes, routes } = layOut(nodes.map(sizeOf), arrows.slice(0, MOST_ARROWS));
  const placed = nodes.map((node, index) => ({ node, box: boxes[index]! }));
  // The keyboard then goes through them as the data does.
  placed.sort((a, b) => a.box.x - b.box.x || a.box.y - b.box.y);
  const omitted = [
    merged.length > nodes.length && count(merged.length - nodes.length, 'more box', 'more boxes'),
    arrows.length > MOST_ARROWS && count(arrows.length - MOST_ARROWS, 'more arrow'),
  ].filter(Boolean);
  return html`<div class="diagram" tabindex="0" role="group" aria-label="The pipeline">
      <svg viewBox="0 0 ${width} ${height}" width="${width}" class="${width > 1500 ? 'wide' : ''}">
        <marker id="head" viewBox="0 0 8 8" refX="7" refY="4" markerWidth="6" markerHeight="6" orient="auto">
          <path d="M0,0 8,4 0,8z" />
        </marker>
        ${routes.map(({ points, from, to }) => drawArrow(points, boxes[from]!, boxes[to]!))}
        ${placed.map(({ node, box }) => drawNode(node, box, ran.has(node.name)))}
      </svg>
    </div>
    ${omitted.length > 0 && html`<p class="note">Left out: ${omitted.join(' and ')}. <code>fetchkeep graph</code> shows them all.</p>`}`;
}
