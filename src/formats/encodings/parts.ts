// Cuts a large request that a receiver has read into parts, each made only when it is asked for.
import { encodeExcerpt } from '../../otlp/group.ts';
import type { Signal } from '../../otlp/signal.ts';
import { mayNeedSlices, slicesOf } from '../../otlp/slices.ts';
import type { Part } from '../../otlp/split.ts';

/** `unit` is what must stay whole. With `isForView`, each part also has few enough fields for a view. */
export function* partsOf(signal: Signal, whole: Part, unit: 'item' | 'resource', isForView = false): Generator<Part> {
  if (!mayNeedSlices(whole.bytes, whole.items)) yield whole;
  else
    for (const slice of slicesOf(signal, whole.bytes, unit, isForView))
      if (slice.items > 0) yield { bytes: encodeExcerpt(slice), items: slice.items };
}
