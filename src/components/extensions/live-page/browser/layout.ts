// Places a graph that has no cycles in columns, left to right. An edge that skips a column gets a thin place of its
// own there, so that it runs through no box.
import type { GraphEdge, GraphNode } from '../api.ts';

export interface Place {
  column: number;
  x: number;
  /** Of its middle. */
  y: number;
  width: number;
  readonly height: number;
  readonly before: Place[];
  readonly after: Place[];
}

export interface Layout {
  readonly width: number;
  readonly height: number;
  readonly places: ReadonlyMap<string, Place>;
  /** For each edge, the places that it passes, its ends too. */
  readonly routes: readonly Place[][];
}

const COLUMN_GAP = { least: 104, most: 200 };
/** Even a thin box needs a row this high, for the rates beside it. */
const LEAST_ROW = 44;
const ROW_GAP = 20;
const MARGIN = 8;
const SWEEPS = 8;

const newPlace = (column: number, width: number, height: number): Place => ({
  column,
  x: 0,
  y: 0,
  width,
  height,
  before: [],
  after: [],
});
const mean = (places: readonly Place[]): number => places.reduce((sum, { y }) => sum + y, 0) / places.length;

function assignColumns(nodes: readonly GraphNode[], edges: readonly GraphEdge[], at: (key: string) => Place): void {
  const push = (): void => {
    for (const _ of nodes)
      for (const { from, to } of edges) at(to).column = Math.max(at(to).column, at(from).column + 1);
  };
  push();
  const exporters = nodes.filter(({ kind }) => kind === 'exporter').map(({ key }) => at(key));
  const last = Math.max(...exporters.map(({ column }) => column));
  for (const place of exporters) place.column = last;
  push();
}

/** Puts each as near to its wish as the others let it be: those that would overlap move as one. */
function settle(column: Place[], wishOf: (place: Place) => number): void {
  const wishes = new Map(column.map((place) => [place, wishOf(place)]));
  column.sort((a, b) => (wishes.get(a) as number) - (wishes.get(b) as number));
  const groups: { members: [Place, offset: number][]; shift: number }[] = [];
  let top = 0;
  for (const place of column) {
    const row = Math.max(LEAST_ROW, place.height);
    const offset = top + row / 2;
    let group = { members: [[place, offset]] as [Place, number][], shift: (wishes.get(place) as number) - offset };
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
  for (const { members, shift } of groups) for (const [place, offset] of members) place.y = offset + shift;
}

export function layOut(
  nodes: readonly GraphNode[],
  edges: readonly GraphEdge[],
  sizeOf: (node: GraphNode) => [width: number, height: number],
  room: number,
): Layout {
  const places = new Map(nodes.map((node) => [node.key, newPlace(0, ...sizeOf(node))]));
  const at = (key: string): Place => places.get(key) as Place;
  assignColumns(nodes, edges, at);
  const routes = edges.map(({ from, to }) => {
    const route = [at(from)];
    for (let column = at(from).column + 1; column <= at(to).column; column++) {
      const next = column === at(to).column ? at(to) : newPlace(column, 0, 26);
      route[route.length - 1].after.push(next);
      next.before.push(route[route.length - 1]);
      route.push(next);
    }
    return route;
  });

  const all = [...new Set([...routes.flat(), ...places.values()])];
  const columns: Place[][] = [];
  for (const place of all) columns[place.column] = [...(columns[place.column] ?? []), place];
  for (const column of columns) settle(column, () => 0);
  for (let sweep = 0; sweep < SWEEPS; sweep++) {
    for (const column of sweep % 2 ? columns : columns.toReversed())
      settle(column, (place) => mean([...place.before, ...place.after]));
  }

  const top = Math.min(...all.map(({ y, height }) => y - height / 2)) - MARGIN;
  let x = MARGIN;
  const widths = columns.map((column) => Math.max(...column.map(({ width }) => width)));
  const spare = widths.reduce((left, width) => left - width, room - 2 * MARGIN) / (columns.length - 1);
  const gap = Math.floor(Math.min(COLUMN_GAP.most, Math.max(COLUMN_GAP.least, spare)));
  for (const [at, column] of columns.entries()) {
    const width = widths[at];
    for (const place of column) Object.assign(place, { x, width, y: Math.round(place.y - top) });
    x += width + gap;
  }
  const bottom = Math.max(...all.map(({ y, height }) => y + height / 2));
  return { places, routes, width: x - gap + MARGIN, height: bottom + MARGIN };
}
