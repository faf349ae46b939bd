import type { Logger } from '../../base/telemetry/log.ts';
import type { Labels, Sample } from '../../base/telemetry/metrics.ts';

/** Where a reader of the gateway's own metrics gets them. */
export interface MetricSource {
  readonly resource: Labels;
  readonly log: Logger;
  samples(): Promise<Sample[]>;
}
