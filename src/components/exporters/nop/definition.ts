import { section } from '../../../config/fields.ts';
import type { ExporterDefinition } from '../../../contract/definition.ts';
import { deliverySettings } from '../../../contract/delivery-keys.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

export const nopExporter: ExporterDefinition = {
  kind: 'exporter',
  type: 'nop',
  summary: 'Accepts data and throws it away.',
  signals: SIGNALS,
  schema: section({}),
  module: new URL('./exporter.js', import.meta.url),
  delivery: () => deliverySettings({}),
};
