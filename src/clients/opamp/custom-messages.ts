// How a component sends OpAMP custom messages through the `opamp` extension.
import type { Lifecycle } from '../../contract/lifecycle.ts';

/** Never waits or throws. A message that is still unsent is replaced by a later one with the same `topic`. */
export type SendCustomMessage = (type: string, data: Buffer, topic?: string) => void;

/** The `opamp` extension, as components on a worker see it. */
export interface CustomMessages extends Lifecycle {
  /** Announces the capability to the server. */
  register(capability: string): SendCustomMessage;
}
