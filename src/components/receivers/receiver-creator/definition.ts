import { createRequire } from 'node:module';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';
import { type Config, schema } from './config.ts';

/** The expression language is loaded only once a config has this receiver. */
const checks = (): typeof import('./examine.ts') => createRequire(import.meta.url)('./examine.js');

export const receiverCreator: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'receiver_creator',
  summary: 'Starts and stops receivers as the endpoints that observers find come and go.',
  signals: SIGNALS,
  singleton: true,
  schema,
  examine: (config, examiner) => checks().examine(config, examiner),
  module: new URL('./receiver.js', import.meta.url),
};
