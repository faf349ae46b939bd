// The last record of each request in the noisy-neighbour scenario says whose request it is and when it was due. The
// backend reads the tenant there, since our build of the Collector cannot pass a header on.
import { fromJson } from '../src/otlp/json/read.ts';

export const TENANT_HEADER = 'x-tenant';
export type Tenant = 'healthy' | 'noisy';

export interface Mark {
  readonly tenant: Tenant;
  /** In milliseconds since the epoch. No two requests of the healthy tenant have the same. */
  readonly dueAt: number;
}

const [START, END] = ['<<tenant ', '>>'];

/** An OTLP request of one record. Appended to another request, it becomes that one's last record. */
export function markedRecord({ tenant, dueAt }: Mark): Buffer {
  const logRecords = [{ body: { stringValue: `${START}${tenant} ${dueAt}${END}` } }];
  return fromJson('logs', Buffer.from(JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords }] }] }))).bytes;
}

export function marksIn(body: Buffer): Mark[] {
  const marks: Mark[] = [];
  for (let at = body.indexOf(START); at >= 0; at = body.indexOf(START, at + 1)) {
    const [tenant, dueAt] = body.toString('latin1', at + START.length, body.indexOf(END, at)).split(' ');
    marks.push({ tenant: tenant as Tenant, dueAt: Number(dueAt) });
  }
  return marks;
}
