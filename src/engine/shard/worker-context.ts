// The parts of a worker that outlive its graphs.
import type { Admission } from '../delivery/admission.ts';
import type { Host } from '../host.ts';
import type { Deliveries } from './deliveries.ts';
import type { Remote } from './remote.ts';
import type { Taps } from './taps.ts';

export interface WorkerContext {
  readonly host: Host;
  readonly deliveries: Deliveries;
  readonly taps: Taps;
  readonly admission: Admission;
  readonly remote: Remote;
}
