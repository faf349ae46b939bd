import { section } from '../../../config/fields.ts';
import type { ConnectorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';

export const forwardConnector: ConnectorDefinition = {
  kind: 'connector',
  type: 'forward',
  summary: 'Passes data from pipelines to other pipelines of the same signal.',
  converts: SIGNALS.map((signal) => [signal, signal]),
  schema: section({}),
  module: new URL('./connector.js', import.meta.url),
};
