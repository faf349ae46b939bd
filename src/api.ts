// All that the package exports. It is a promise: add to it with care, and never take from it. See docs/plugins.md.
export { z } from 'zod';
export {
  defineExporter,
  defineExtension,
  defineLookupSource,
  defineProcessor,
  defineReceiver,
} from './components/plugins/define.ts';
export type * from './components/plugins/types.ts';
export { duration, secret } from './config/fields.ts';
export { type Gateway, type GatewayOptions, startGateway } from './embed.ts';
