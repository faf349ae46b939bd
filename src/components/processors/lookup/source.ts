// The interface of a look-up source. The processor does the rest: caching, one look-up for each key, limits and
// timeouts.

import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Value } from '../../../otlp/view/value.ts';

export interface LookupSource extends Lifecycle {
  /** Undefined when the key is not found. It may throw or reject, but a promise must settle in the end. */
  lookup(key: string): Value | undefined | Promise<Value | undefined>;
}

/** A source's module exports this as `create`. The source calls `changed` when earlier results may be out of date. */
export type CreateLookupSource<Config> = (
  config: Config,
  context: Context,
  changed: () => void,
) => LookupSource | Promise<LookupSource>;
