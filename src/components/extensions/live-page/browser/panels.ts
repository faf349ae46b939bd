// Draws the page's totals and tables.
import type { PageState } from '../api.ts';
import { html, show } from './dom.ts';
import { amount, bytes, clock, duration, percent } from './format.ts';

const BACKEND_TONES = { healthy: 'ok', failing: 'warning', ejected: 'error' };
const BUSY = 0.85;

const cell = (className: string, ...children: (Node | string)[]): HTMLElement => html('td', className, ...children);
const badge = (tone: string, text: string): HTMLElement => cell('', html('span', `badge ${tone}`, text));

function bar(share: number, tone = ''): HTMLElement {
  const filled = html('div', tone);
  filled.style.width = percent(share);
  return cell('grow', html('div', 'bar', filled));
}

function showTable<Row>(
  id: string,
  rows: readonly Row[],
  whenEmpty: string,
  cellsOf: (row: Row) => HTMLElement[],
): void {
  const body = html('tbody', '', ...rows.map((row) => html('tr', '', ...cellsOf(row))));
  show(id, rows.length > 0 ? html('table', '', body) : html('p', 'empty', whenEmpty));
}

function showTotals({ totals }: PageState): void {
  const figure = (name: string, value: string, aside = '', tone = ''): HTMLElement =>
    html('div', tone, html('dt', 'quiet', name), html('dd', '', value, html('small', 'quiet', aside)));
  show(
    'totals',
    figure('Accepted', amount(totals.acceptedRate), 'items/s'),
    figure('Sent', amount(totals.sentRate), 'items/s'),
    figure('Refused', amount(totals.refusedRate), 'items/s', totals.refusedRate > 0 ? 'error' : ''),
    figure('Time to acknowledge', totals.ackMs === undefined ? '–' : duration(totals.ackMs / 1000), 'mean'),
    figure('Queued', amount(totals.queuedItems), bytes(totals.queuedBytes)),
    figure('Oldest record', duration(totals.oldestAge)),
    figure('Dead letters', amount(totals.deadItems), '', totals.deadItems > 0 ? 'warning' : ''),
  );
}

export function showPanels(state: PageState): void {
  const hasManyBalancers = new Set(state.backends.map(({ exporter }) => exporter)).size > 1;
  show('notices', ...state.notices.map((notice) => html('p', '', notice)));
  showTotals(state);
  showTable('threads', state.threads, 'No thread has reported yet.', ({ name, use, heapBytes }) => [
    cell('', name),
    bar(use, use > BUSY ? 'warning' : ''),
    cell('number', percent(use)),
    cell('number quiet', `${bytes(heapBytes)} heap`),
  ]);
  showTable('backends', state.backends, 'No load balancer has a backend.', (backend) => [
    cell('', hasManyBalancers ? `${backend.exporter}: ${backend.endpoint}` : backend.endpoint),
    badge(BACKEND_TONES[backend.state], backend.state),
    bar(backend.share),
    cell('number', percent(backend.share)),
    cell('number quiet', `${amount(backend.rate)}/s`),
    cell('number quiet', backend.latencyMs === undefined ? '–' : duration(backend.latencyMs / 1000)),
  ]);
  showTable('dead', state.deadLetters, 'There are none.', ({ exporter, signal, reason, items, newest }) => [
    cell('number', amount(items)),
    badge(signal, signal),
    cell('grow', html('span', 'quiet', `${exporter}: `), reason),
    cell('number quiet', newest ? clock(newest) : ''),
  ]);
  showTable('errors', state.errors, 'No component has had one.', ({ component, error, time, isOver }) => [
    isOver ? badge('', 'recovered') : badge('warning', 'now'),
    cell(isOver ? 'grow quiet' : 'grow', html('span', 'quiet', `${component}: `), error),
    cell('number quiet', clock(time)),
  ]);
}
