// Taps sample the records that pass a point of a pipeline, for `sluice tap` and the live page.

import type { Signal } from '../otlp/signal.ts';
import type { Kind } from './kind.ts';

/**
 * Names a point at which data leaves a component. `place` is a receiver's signal, a processor's pipeline or the
 * pipeline that a connector feeds. An exporter has none.
 */
export const tapPoint = (kind: Kind, id: string, place?: string): string =>
  place === undefined ? `${kind}:${id}` : `${kind}:${id}:${place}`;

/** Records a second that each open point should give. */
export type TapRates = Readonly<Record<string, number>>;

export interface Tapped {
  readonly point: string;
  readonly signal: Signal;
  /** For an exporter with a router. */
  readonly destination?: string;
  /** An export request in OTLP/JSON, or the size of a record that is too large to show. */
  readonly json: string | number;
}
