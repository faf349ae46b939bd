// The page's entry point: it fetches the gateway's state every second, and draws it.
import type { PageState } from '../api.ts';
import { showChart } from './chart.ts';
import { byId } from './dom.ts';
import { amount, duration } from './format.ts';
import { edgeKey, GraphView } from './graph.ts';
import { showPanels } from './panels.ts';
import { TapPanel } from './tap.ts';

const EVERY_MS = 1000;
const ANSWER_MS = 5000;

let state: PageState | undefined;
const tap = new TapPanel(render);
const graph = new GraphView(
  (edge) => state?.canTap && tap.open(tap.edge && edgeKey(tap.edge) === edgeKey(edge) ? undefined : edge),
);

function showReadiness(tone: string, text: string): void {
  Object.assign(byId('readiness'), { className: `badge ${tone}`, textContent: text });
}

function render(): void {
  if (!state) return;
  const { times, queues } = state;
  const failing = new Set(state.errors.filter(({ isOver }) => !isOver).map(({ component }) => component)).size;
  if (!state.isReady) showReadiness('busy', 'Not ready');
  else
    showReadiness(
      failing > 0 ? 'warning' : 'ok',
      failing > 0 ? `Ready, ${failing} component${failing > 1 ? 's' : ''} failing` : 'Ready',
    );
  byId('about').textContent = `${state.version} on ${state.host}, up ${duration(Math.round(state.uptime))}`;
  byId('hint').textContent = `items a second${state.canTap ? '; choose a rate to tap its edge' : ''}`;
  graph.show(state, tap.edge && edgeKey(tap.edge));
  showChart(
    'depth',
    times,
    queues.map(({ exporter, items }) => ({ name: exporter, values: items })),
    10,
    amount,
  );
  showChart(
    'age',
    times,
    queues.map(({ exporter, age }) => ({ name: exporter, values: age })),
    1,
    duration,
  );
  showPanels(state);
}

async function refresh(): Promise<void> {
  const response = await fetch('api/state', { signal: AbortSignal.timeout(ANSWER_MS) }).catch(() => undefined);
  const latest: PageState | undefined = response?.ok ? await response.json().catch(() => undefined) : undefined;
  document.body.classList.toggle('stale', !latest);
  if (!latest) return showReadiness('error', response ? `The gateway answers ${response.status}` : 'Not connected');
  state = latest;
  render();
}

addEventListener('resize', render);
for (;;) {
  if (!document.hidden || !state) await refresh();
  await new Promise((resolve) => setTimeout(resolve, EVERY_MS));
}
