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

/** It runs once, on a thread that is not a shard. */
export function defineReceiver<Keys extends Shape>(spec: Spec<Keys, Lifecycle, ReceiverContext> & InPipeline): Plugin {
  return { ...spec, kind: 'receiver' };
}

/** It runs on every shard, once for each pipeline that names it. */
export function defineProcessor<Keys extends Shape>(spec: Spec<Keys, Processor> & InPipeline): Plugin {
  return { ...spec, kind: 'processor' };
}

/** It runs on every shard, behind the shared queue, batching, retry and timeout. */
export function defineExporter<Keys extends Shape>(spec: Spec<Keys, Exporter> & InPipeline): Plugin {
  return { ...spec, kind: 'exporter' };
}

/** It runs once, on the main thread, which it must not block. */
export function defineExtension<Keys extends Shape>(spec: Spec<Keys, Extension> & Authenticates): Plugin {
  return { ...spec, kind: 'extension' };
}

/** A `source` for the `lookup` processor, which does the caching and the timeouts. */
export function defineLookupSource<Keys extends Shape>(spec: Spec<Keys, LookupSource>): Plugin {
  return { ...spec, kind: 'lookup source' };
}
