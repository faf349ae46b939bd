// The public functions with which a plugin defines its components.
import type { z } from 'zod';
import type {
  Authenticates,
  Exporter,
  Extension,
  InPipeline,
  Lifecycle,
  LookupSource,
  Plugin,
  Processor,
  ReceiverContext,
  Spec,
} from './types.ts';

type Shape = z.ZodRawShape;

/** Defines a receiver. It runs once, on a thread that is not a shard. */
export function defineReceiver<Keys extends Shape>(spec: Spec<Keys, Lifecycle, ReceiverContext> & InPipeline): Plugin {
  return { ...spec, kind: 'receiver' };
}

/** Defines a processor. It runs on every shard, once for each pipeline that names it. */
export function defineProcessor<Keys extends Shape>(spec: Spec<Keys, Processor> & InPipeline): Plugin {
  return { ...spec, kind: 'processor' };
}

/** Defines an exporter. It runs on every shard, behind the shared queue, batching, retry and timeout. */
export function defineExporter<Keys extends Shape>(spec: Spec<Keys, Exporter> & InPipeline): Plugin {
  return { ...spec, kind: 'exporter' };
}

/** Defines an extension. It runs once, on the main thread, which it must not block. */
export function defineExtension<Keys extends Shape>(spec: Spec<Keys, Extension> & Authenticates): Plugin {
  return { ...spec, kind: 'extension' };
}

/** Defines a `source` for the `lookup` processor. The processor does the caching and the timeouts. */
export function defineLookupSource<Keys extends Shape>(spec: Spec<Keys, LookupSource>): Plugin {
  return { ...spec, kind: 'lookup source' };
}
