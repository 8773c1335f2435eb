// Places boxes from left to right, with dagre. That is done when a page is written, so that it carries no library.
import * as dagre from '@dagrejs/dagre';

export type Point = Record<'x' | 'y', number>;
export type Size = Record<'width' | 'height', number>;
/** The point is its centre. */
export type Box = Point & Size;
/** By the indexes of the boxes. */
type Arrow = Record<'from' | 'to', number>;

/** dagre's own types cannot be resolved from an ES module. */
const { Graph, layout } = dagre as unknown as {
  Graph: new () => {
    setGraph(options: object): void;
    setNode(id: string, box: Size): void;
    setEdge(from: string, to: string, route: object): void;
  };
  layout: (graph: object) => void;
};

/** dagre fills in the objects that it is given. */
export function layOut(
  sizes: Size[],
  arrows: Arrow[],
): Size & { boxes: Box[]; routes: (Arrow & { points: Point[] })[] } {
  const whole = { width: 0, height: 0, rankdir: 'LR', nodesep: 16, ranksep: 52, marginx: 6, marginy: 6 };
  const boxes = sizes.map((size) => ({ ...size, x: 0, y: 0 }));
  const routes = arrows.map((arrow) => ({ ...arrow, points: [] }));
  const graph = new Graph();
  graph.setGraph(whole);
  for (const [index, box] of boxes.entries()) graph.setNode(`n${index}`, box);
  for (const route of routes) graph.setEdge(`n${route.from}`, `n${route.to}`, route);
  layout(graph);
  return { width: whole.width, height: whole.height, boxes, routes };
}
