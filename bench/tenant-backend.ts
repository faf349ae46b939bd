// The sink's backend for the noisy-neighbour scenario. It takes the healthy tenant's data at once, and not the other's.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { marksIn, TENANT_HEADER } from './tenant-marks.ts';

/** What the backend does with the noisy tenant's requests. */
export type Trouble = 'slow' | 'throttles';

export const SLOW_MS = 3000;
const EMPTY = { 'content-type': 'application/x-protobuf', 'content-length': 0 };

export class TenantBackend {
  trouble: Trouble | undefined;
  /** For each request of the healthy tenant, by the time when it was due: how long it took to arrive, in ms. */
  readonly delays = new Map<number, number>();
  /** Calls that had both tenants' data, or the wrong tenant's header. */
  mixedCalls = 0;

  answer({ headers }: IncomingMessage, body: Buffer, response: ServerResponse): void {
    const marks = marksIn(body);
    const tenant = headers[TENANT_HEADER] ?? marks[0]?.tenant;
    if (marks.some((mark) => mark.tenant !== tenant)) this.mixedCalls++;
    if (tenant === 'healthy') {
      for (const { dueAt } of marks) if (!this.delays.has(dueAt)) this.delays.set(dueAt, Date.now() - dueAt);
      response.writeHead(200, EMPTY).end();
    } else if (this.trouble === 'throttles') response.writeHead(429, { ...EMPTY, 'retry-after': '1' }).end();
    else setTimeout(() => response.writeHead(200, EMPTY).end(), SLOW_MS);
  }
}
