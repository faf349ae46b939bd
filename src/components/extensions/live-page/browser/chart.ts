import { byId, html, svg } from './dom.ts';
import { duration } from './format.ts';

export interface Series {
  readonly name: string;
  readonly values: readonly number[];
}

const HEIGHT = 124;
const PLOT = { left: 46, top: 6, bottom: HEIGHT - 18 };
const LEAST_SPAN_MS = 60_000;
const TONES = ['mixed', 'warning', 'traces', 'logs', 'metrics', 'ok'];

/** Rounds up to the next of 1, 2, 4, 6, 10, 20 and so on. Half of each is a round number, for the middle grid line. */
function roundedUp(value: number): number {
  const power = 10 ** Math.floor(Math.log10(value));
  return power * ([1, 2, 4, 6].find((step) => step * power >= value) ?? 10);
}

/** Draws a line chart over time. If there are too many series, it draws those with the highest peaks. */
export function showChart(
  id: string,
  times: readonly number[],
  all: readonly Series[],
  least: number,
  format: (value: number) => string,
): void {
  const peak = ({ values }: Series): number => Math.max(least, ...values);
  const highest = all.toSorted((a, b) => peak(b) - peak(a)).slice(0, TONES.length);
  const series = all.filter((each) => highest.includes(each));
  const width = byId(id).clientWidth;
  const top = roundedUp(Math.max(least, ...series.map(peak)));
  const end = times[times.length - 1];
  const spanMs = Math.max(LEAST_SPAN_MS, end - times[0]);
  const xOf = (time: number): string => (width - ((end - time) / spanMs) * (width - PLOT.left)).toFixed(1);
  const yOf = (value: number): number => PLOT.bottom - (value / top) * (PLOT.bottom - PLOT.top);

  const grid = [0, top / 2, top].flatMap((value) => [
    svg('line', { class: 'grid', x1: PLOT.left, x2: width, y1: yOf(value), y2: yOf(value) }),
    svg('text', { class: 'small end', x: PLOT.left - 8, y: yOf(value) }, format(value)),
  ]);
  const lines = series.map(({ values }, at) => {
    const d = `M${values.map((value, i) => `${xOf(times[i])} ${yOf(value).toFixed(1)}`).join('L')}`;
    const area = svg('path', { class: 'area', d: `${d}V${PLOT.bottom}H${xOf(times[0])}Z` });
    return svg('g', { class: TONES[at] }, area, svg('path', { class: 'line', d }));
  });
  const axis = [
    svg('text', { class: 'small', x: PLOT.left, y: HEIGHT - 6 }, `${duration(spanMs / 1000)} ago`),
    svg('text', { class: 'small end', x: width, y: HEIGHT - 6 }, 'now'),
  ];
  const legend = series.map(({ name, values }, at) =>
    html('li', TONES[at], `${name}: ${format(values[values.length - 1])}`),
  );
  byId(id).replaceChildren(
    svg('svg', { width, height: HEIGHT }, ...grid, ...lines, ...axis),
    html('ul', 'legend', ...legend),
  );
}
