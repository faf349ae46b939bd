// Output and progress reports for the `sluice queue` commands.
import { once } from 'node:events';
import { type EntryOrHole, isHole } from '../../engine/queue/log-reader.ts';
import { walk } from '../../engine/queue/walk.ts';
import { plainSize } from '../../otlp/payload.ts';
import { disk, type SelectedLog } from './select.ts';

// EPIPE is not a failure: the reader has read all that it wants, as with `| head`.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code !== 'EPIPE') console.error(`sluice: the output cannot be written: ${error.message}`);
  process.exit(error.code === 'EPIPE' ? 0 : 1);
});

export async function print(line: string): Promise<void> {
  if (!process.stdout.write(`${line}\n`)) await once(process.stdout, 'drain');
}

export function showBytes(bytes: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  return power === 0 ? `${bytes} B` : `${(bytes / 1024 ** power).toFixed(1)} ${' KMGT'[power]}iB`;
}

export const counted = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

export const showTime = (ms: number | undefined): string | undefined =>
  ms === undefined ? undefined : new Date(ms).toISOString();

/** Reports on stderr how far a pass over some logs has come. It stays silent for the first second. */
export class Progress {
  readonly #verb: string;
  readonly #totalBytes: number;
  readonly #now: () => number;
  #bytes = 0;
  #dueAt: number;

  constructor(verb: string, logs: readonly SelectedLog[], now = Date.now) {
    this.#verb = verb;
    this.#totalBytes = logs.reduce((sum, { found }) => sum + found.end.bytes - found.oldest.bytes, 0);
    this.#now = now;
    this.#dueAt = now() + 1000;
  }

  advance(bytes: number): void {
    this.#bytes += bytes;
    if (this.#now() < this.#dueAt) return;
    const { isTTY } = process.stderr;
    this.#dueAt = this.#now() + (isTTY ? 250 : 5000);
    const percent = Math.min(100, Math.floor((100 * this.#bytes) / Math.max(1, this.#totalBytes)));
    const line = `${this.#verb} ${showBytes(this.#bytes)} of ${showBytes(this.#totalBytes)} (${percent}%)`;
    process.stderr.write(isTTY ? `${line}\x1b[K\r` : `${line}\n`);
  }

  async *walk(log: SelectedLog): AsyncGenerator<EntryOrHole> {
    for await (const found of walk(disk, log.folder, log.found)) {
      this.advance(isHole(found) ? found.to.bytes - found.from.bytes : plainSize(found.payload));
      yield found;
    }
  }
}
