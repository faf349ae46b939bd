// Lays out a graph that has no cycles in columns, left to right. An edge that skips a column gets a thin, invisible box
// in that column, so that it crosses no node.
import type { GraphEdge, GraphNode } from '../api.ts';

export interface LayoutBox {
  column: number;
  x: number;
  /** The vertical centre of the box. */
  y: number;
  width: number;
  readonly height: number;
  readonly before: LayoutBox[];
  readonly after: LayoutBox[];
}

export interface Layout {
  readonly width: number;
  readonly height: number;
  readonly boxes: ReadonlyMap<string, LayoutBox>;
  /** For each edge, the boxes that it passes, including its two ends. */
  readonly routes: readonly LayoutBox[][];
}

const COLUMN_GAP = { least: 104, most: 200 };
/** Even a thin box needs a row this high, for the rates beside it. */
const LEAST_ROW = 44;
const ROW_GAP = 20;
const MARGIN = 8;
const SWEEPS = 8;

const newBox = (column: number, width: number, height: number): LayoutBox => ({
  column,
  x: 0,
  y: 0,
  width,
  height,
  before: [],
  after: [],
});
const mean = (boxes: readonly LayoutBox[]): number => boxes.reduce((sum, { y }) => sum + y, 0) / boxes.length;

function assignColumns(nodes: readonly GraphNode[], edges: readonly GraphEdge[], at: (key: string) => LayoutBox): void {
  const push = (): void => {
    for (const _ of nodes)
      for (const { from, to } of edges) at(to).column = Math.max(at(to).column, at(from).column + 1);
  };
  push();
  const exporters = nodes.filter(({ kind }) => kind === 'exporter').map(({ key }) => at(key));
  const last = Math.max(...exporters.map(({ column }) => column));
  for (const box of exporters) box.column = last;
  push();
}

/** Puts each box of a column as near to its preferred `y` as possible. Boxes that would overlap move together. */
function arrangeColumn(column: LayoutBox[], preferredY: (box: LayoutBox) => number): void {
  const preferred = new Map(column.map((box) => [box, preferredY(box)]));
  column.sort((a, b) => (preferred.get(a) as number) - (preferred.get(b) as number));
  const groups: { members: [LayoutBox, offset: number][]; shift: number }[] = [];
  let top = 0;
  for (const box of column) {
    const row = Math.max(LEAST_ROW, box.height);
    const offset = top + row / 2;
    let group = { members: [[box, offset]] as [LayoutBox, number][], shift: (preferred.get(box) as number) - offset };
    top += row + ROW_GAP;
    for (let above = groups.at(-1); above && above.shift > group.shift; above = groups.at(-1)) {
      const members = [...above.members, ...group.members];
      group = {
        members,
        shift: (above.shift * above.members.length + group.shift * group.members.length) / members.length,
      };
      groups.pop();
    }
    groups.push(group);
  }
  for (const { members, shift } of groups) for (const [box, offset] of members) box.y = offset + shift;
}

export function layOut(
  nodes: readonly GraphNode[],
  edges: readonly GraphEdge[],
  sizeOf: (node: GraphNode) => [width: number, height: number],
  room: number,
): Layout {
  const boxes = new Map(nodes.map((node) => [node.key, newBox(0, ...sizeOf(node))]));
  const at = (key: string): LayoutBox => boxes.get(key) as LayoutBox;
  assignColumns(nodes, edges, at);
  const routes = edges.map(({ from, to }) => {
    const route = [at(from)];
    for (let column = at(from).column + 1; column <= at(to).column; column++) {
      const next = column === at(to).column ? at(to) : newBox(column, 0, 26);
      route[route.length - 1].after.push(next);
      next.before.push(route[route.length - 1]);
      route.push(next);
    }
    return route;
  });

  const all = [...new Set([...routes.flat(), ...boxes.values()])];
  const columns: LayoutBox[][] = [];
  for (const box of all) columns[box.column] = [...(columns[box.column] ?? []), box];
  for (const column of columns) arrangeColumn(column, () => 0);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const column of sweep % 2 ? columns : columns.toReversed())
      arrangeColumn(column, (box) => mean([...box.before, ...box.after]));
  }

  const top = Math.min(...all.map(({ y, height }) => y - height / 2)) - MARGIN;
  let x = MARGIN;
  const widths = columns.map((column) => Math.max(...column.map(({ width }) => width)));
  const spare = widths.reduce((left, width) => left - width, room - 2 * MARGIN) / (columns.length - 1);
  const gap = Math.floor(Math.min(COLUMN_GAP.most, Math.max(COLUMN_GAP.least, spare)));
  for (const [at, column] of columns.entries()) {
    const width = widths[at];
    for (const box of column) Object.assign(box, { x, width, y: Math.round(box.y - top) });
    x += width + gap;
  }
  const bottom = Math.max(...all.map(({ y, height }) => y + height / 2));
  return { boxes, routes, width: x - gap + MARGIN, height: bottom + MARGIN };
}
