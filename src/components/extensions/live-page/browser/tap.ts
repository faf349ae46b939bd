import type { GraphEdge, TapRecord } from '../api.ts';
import { byId, html } from './dom.ts';
import { clock } from './format.ts';

const MAX_SHOWN = 200;

function rowOf({ time, service, signal, label, text, attributes, otlp }: TapRecord): HTMLElement {
  const tone = /^(err|fatal|crit|alert|emerg)/i.test(label) ? 'error' : /^warn/i.test(label) ? 'warning' : 'quiet';
  const cells = [
    ['quiet', clock(time)],
    [signal, service || signal],
    [tone, label],
    ['', text],
    ['quiet', attributes],
  ];
  const row = html(
    'details',
    '',
    html('summary', '', ...cells.map(([className, content]) => html('span', className, content))),
  );
  row.addEventListener('toggle', () => row.append(html('pre', '', otlp ? JSON.stringify(otlp, null, 2) : text)), {
    once: true,
  });
  return row;
}

async function* linesOf(body: ReadableStream<Uint8Array>): AsyncGenerator<string> {
  const [reader, decoder] = [body.getReader(), new TextDecoder()];
  let rest = '';
  for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
    const lines = `${rest}${decoder.decode(chunk.value, { stream: true })}`.split('\n');
    rest = lines.pop() ?? '';
    yield* lines.filter((line) => line !== '');
  }
}

/** Shows the tap on one edge. While paused or closed it has no connection, so the gateway samples nothing. */
export class TapPanel {
  edge: GraphEdge | undefined;
  readonly #changed: () => void;
  #reading: AbortController | undefined;

  constructor(changed: () => void) {
    this.#changed = changed;
    byId('tap-close').addEventListener('click', () => this.open(undefined));
    byId('tap-pause').addEventListener('click', () => (this.#reading ? this.#pause('paused') : void this.#read()));
    // A click pauses the tap, or the record that it opens would scroll away.
    byId('tap-records').addEventListener('click', () => this.#reading && this.#pause('paused'));
  }

  open(edge: GraphEdge | undefined): void {
    this.#pause('');
    this.edge = edge;
    byId('tap').hidden = !edge;
    byId('tap-edge').textContent = edge
      ? `${edge.points.join(', ')}${edge.destination ? ` → ${edge.destination}` : ''}`
      : '';
    byId('tap-records').replaceChildren();
    this.#changed();
    void this.#read();
  }

  #pause(why: string): void {
    this.#reading?.abort();
    this.#reading = undefined;
    byId('tap-state').textContent = why;
    byId('tap-pause').textContent = 'Resume';
  }

  async #read(): Promise<void> {
    if (!this.edge) return;
    const { points, destination } = this.edge;
    const query = new URLSearchParams([
      ...points.map((point) => ['point', point]),
      ...(destination ? [['destination', destination]] : []),
    ]);
    const reading = new AbortController();
    const list = byId('tap-records');
    let why = 'the gateway has closed the tap';
    this.#reading = reading;
    byId('tap-state').textContent = 'a sample, newest first';
    byId('tap-pause').textContent = 'Pause';
    try {
      const response = await fetch(`api/tap?${query}`, { signal: reading.signal });
      if (!response.ok || !response.body) why = await response.text();
      else {
        for await (const line of linesOf(response.body)) {
          list.prepend(rowOf(JSON.parse(line)));
          if (list.children.length > MAX_SHOWN) list.lastChild?.remove();
        }
      }
    } catch {
      // The failure is shown below, unless this page ended the request itself.
    }
    if (this.#reading === reading) this.#pause(why);
  }
}
