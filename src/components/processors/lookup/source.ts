// What a source of look-ups is. The processor does the rest: caching, asking once for each key, limits and timeouts.

import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { Context } from '../../../contract/runtime.ts';
import type { Value } from '../../../otlp/view/value.ts';

export interface Source extends Lifecycle {
  /** Undefined when the key is not found. It may throw or reject, but a promise must settle in the end. */
  lookup(key: string): Value | undefined | Promise<Value | undefined>;
}

/** A source's module exports this as `create`. It calls `changed` when earlier answers may no longer hold. */
export type CreateSource<Config> = (config: Config, context: Context, changed: () => void) => Source | Promise<Source>;
