// Draws the graph when its shape changes. Otherwise it only updates the numbers, so focus and animations are kept.
import type { GraphEdge, GraphNode, PageState } from '../api.ts';
import { byId, html, svg } from './dom.ts';
import { amount } from './format.ts';
import { type LayoutBox, layOut } from './layout.ts';

type Point = readonly [x: number, y: number];

const MAX_NAME_CHARS = 26;
const LEAST_WIDTH = { receiver: 104, pipeline: 72, processor: 112, connector: 112, exporter: 176, backend: 140 };
const LABEL = { width: 54, height: 20 };
/** Smaller than this, the graph scrolls instead of shrinking. */
const LEAST_SCALE = 0.72;

export const edgeKey = ({ from, to }: GraphEdge): string => `${from} -> ${to}`;

const shortName = ({ name }: GraphNode): string =>
  name.length > MAX_NAME_CHARS ? `${name.slice(0, MAX_NAME_CHARS - 1)}…` : name;

const ruler = document.createElement('canvas').getContext('2d') as CanvasRenderingContext2D;
ruler.font = `600 13px ${getComputedStyle(document.body).fontFamily}`;

const sizeOf = (node: GraphNode): [number, number] => [
  Math.max(
    LEAST_WIDTH[node.kind],
    Math.ceil(ruler.measureText(shortName(node).replace(/\d/g, '0')).width) + (node.kind === 'pipeline' ? 22 : 42),
  ),
  node.kind === 'pipeline' ? 26 : node.kind === 'exporter' ? 60 : 48,
];

function drawNode(node: GraphNode, { x, y, width, height }: LayoutBox): [SVGElement, (node: GraphNode) => void] {
  const isPill = node.kind === 'pipeline';
  const [title, detail] = [svg('title'), svg('text', { class: 'small', x: 28, y: 33 })];
  const gauge = { x: 28, y: 46, height: 4, rx: 2 };
  const fill = svg('rect', { class: 'fill', ...gauge });
  const group = svg(
    'g',
    { transform: `translate(${x} ${y - height / 2})` },
    title,
    svg('rect', { class: 'box', width, height, rx: isPill ? height / 2 : 9 }),
    svg('text', { class: 'name', x: isPill ? width / 2 : 28, y: isPill ? height / 2 : 16 }, shortName(node)),
    ...(isPill ? [] : [svg('circle', { class: 'dot', cx: 15, cy: 16, r: 4 }), detail]),
    ...(node.kind === 'exporter' ? [svg('rect', { class: 'track', ...gauge, width: width - 42 }), fill] : []),
  );
  const update = (now: GraphNode): void => {
    group.setAttribute('class', `node ${now.kind} ${now.signal ?? now.health ?? ''}`);
    title.textContent = `${now.kind} ${now.name}${now.error || now.health ? `: ${now.error ?? now.health}` : ''}`;
    detail.textContent = now.detail;
    fill.setAttribute('width', String(now.fill ? Math.max(4, now.fill * (width - 42)) : 0));
  };
  return [group, update];
}

function pathOf(route: readonly LayoutBox[]): string {
  const steps = route.slice(1).map((to, at) => {
    const from = route[at];
    const middle = (from.x + from.width + to.x) / 2;
    return `H${from.x + from.width}C${middle} ${from.y} ${middle} ${to.y} ${to.x} ${to.y}`;
  });
  return `M${route[0].x + route[0].width} ${route[0].y}${steps.join('')}`;
}

/** Chooses the point for an edge's rate label: the nearest to the edge's middle that no other label covers. */
function labelPoint([from, to, beyond]: readonly LayoutBox[], taken: readonly Point[]): Point {
  if (beyond) return [to.x + to.width / 2, to.y];
  const left = from.x + from.width;
  const points = [0.5, 0.4, 0.6, 0.28, 0.72].map((t): Point => {
    const along = 1.5 * t * (1 - t) + t ** 3;
    return [left + (to.x - left) * along, from.y + (to.y - from.y) * t * t * (3 - 2 * t)];
  });
  const isFree = ([x, y]: Point): boolean =>
    taken.every((other) => Math.abs(other[0] - x) > LABEL.width || Math.abs(other[1] - y) > LABEL.height);
  return points.find(isFree) ?? points[0];
}

function drawEdge(route: readonly LayoutBox[], [x, y]: Point, choose: () => void) {
  const d = pathOf(route);
  const line = svg('g', {}, ...['bed', 'flow', 'reach'].map((name) => svg('path', { class: name, d })));
  const [title, rate, refused] = [svg('title'), svg('text'), svg('text', { class: 'refused', y: 18 })];
  const box = svg('rect', { x: -LABEL.width / 2, y: -LABEL.height / 2, ...LABEL, rx: LABEL.height / 2 });
  const label = svg('g', { transform: `translate(${x} ${y})`, role: 'button', tabindex: 0 }, title, box, rate, refused);
  for (const element of [line, label]) element.addEventListener('click', choose);
  label.addEventListener('keydown', (event) => {
    if (event.key !== 'Enter' && event.key !== ' ') return;
    event.preventDefault();
    choose();
  });
  const update = (edge: GraphEdge, isChosen: boolean): void => {
    const classes = `${edge.signal ?? 'mixed'}${isChosen ? ' chosen' : ''}`;
    line.setAttribute('class', `edge ${classes}${edge.rate === 0 ? ' still' : ''}`);
    line.setAttribute('stroke-width', (1.5 + Math.min(4, Math.log10(1 + edge.rate) * 0.8)).toFixed(1));
    label.setAttribute('class', `rate ${classes}`);
    label.setAttribute('aria-label', edgeKey(edge));
    title.textContent = `${edge.rate.toFixed(1)} items a second`;
    rate.textContent = `${amount(edge.rate)}/s`;
    refused.textContent =
      edge.refusedRate > 0 ? `${amount(edge.refusedRate)}/s ${edge.signal ? 'refused' : 'failed'}` : '';
  };
  return { line, label, update };
}

export class GraphView {
  readonly #choose: (edge: GraphEdge) => void;
  #shape = '';
  #update = (_state: PageState, _chosen: string | undefined): void => {};

  constructor(choose: (edge: GraphEdge) => void) {
    this.#choose = choose;
  }

  show(state: PageState, chosen: string | undefined): void {
    const shape = JSON.stringify([
      byId('graph').clientWidth,
      state.nodes.map(({ key, name }) => [key, name]),
      state.edges.map((edge) => [edgeKey(edge), edge.points]),
    ]);
    if (shape !== this.#shape) this.#draw(state);
    this.#shape = shape;
    byId('graph').classList.toggle('tappable', state.canTap);
    this.#update(state, chosen);
  }

  #draw({ nodes, edges }: PageState): void {
    if (nodes.length === 0) {
      this.#update = () => {};
      byId('graph').replaceChildren(html('p', 'empty', 'The config has no pipelines.'));
      return;
    }
    const { boxes, routes, width, height } = layOut(nodes, edges, sizeOf, byId('graph').clientWidth);
    const taken: Point[] = [];
    const drawnEdges = routes.map((route, at) => {
      taken.push(labelPoint(route, taken));
      return drawEdge(route, taken[at], () => this.#choose(edges[at]));
    });
    const drawnNodes = nodes.map((node) => drawNode(node, boxes.get(node.key) as LayoutBox));
    const picture = svg(
      'svg',
      { viewBox: `0 0 ${width} ${height}` },
      ...drawnEdges.map(({ line }) => line),
      ...drawnNodes.map(([group]) => group),
      ...drawnEdges.map(({ label }) => label),
    );
    Object.assign(picture.style, { maxWidth: `${width}px`, minWidth: `${width * LEAST_SCALE}px` });
    byId('graph').replaceChildren(picture);
    this.#update = (state, chosen) => {
      for (const [at, node] of state.nodes.entries()) drawnNodes[at][1](node);
      for (const [at, edge] of state.edges.entries()) drawnEdges[at].update(edge, edgeKey(edge) === chosen);
    };
  }
}
