// The interfaces between a listener and the engine. Both sides run on the thread that reads the sockets.
import type { Logger } from '../base/telemetry/log.ts';
import type { Counter } from '../base/telemetry/metrics.ts';
import type { ServerAuth } from '../contract/auth.ts';
import type { Answer, Datagrams, InboundRequest, StreamEnd, StreamInfo } from '../contract/listener.ts';
import type { Refusal } from '../otlp/refusal.ts';
import type { Budget } from './budget.ts';

/** `heldBytes` is what the connection's session keeps of an unfinished frame. */
export type Stored = (answer: Answer, heldBytes: number) => void;

/**
 * Asks to end a request that was passed on. With `reclaimed`, its sender still waits and others need its memory, so it
 * is refused only if it is waiting for room.
 */
export type Cancel = (reason: 'left' | 'reclaimed') => void;

export interface StreamHandle {
  /**
   * `bytes` is transferred to the shard. `stored` is called when the bytes no longer count against the budget. An empty
   * buffer asks the session to pass on its unfinished frame as it is.
   */
  data(bytes: Buffer, stored: Stored): void;
  /** `stored` is called when the session's unfinished frame no longer counts against the budget. */
  end(reason: StreamEnd, stored: () => void): void;
}

/** The engine, as a listener sees it. A buffer given to it must own its memory, which is transferred to a shard. */
export interface Ingress {
  readonly budget: Budget;
  /** The receiver's ID, which names its account in the budget. */
  readonly receiver: string;
  readonly log: Logger;
  /** The request headers that choose a shard. */
  readonly shardingKeys: readonly string[];
  counter(name: string): Counter;
  /** Whether load balancers should send to the gateway. */
  isReady(): boolean;
  /** Call it for each request, since a reload may replace the authenticator. */
  authenticator(id: string): ServerAuth;
  /** The refusal that every new request gets now, as while the gateway stops. */
  refusal(): Refusal | undefined;
  /** `answer` is called exactly once. */
  request(request: InboundRequest, shardingKey: string, answer: (answer: Answer) => void): Cancel;
  /** `lost` is called if the stream's shard dies. Undefined when no shard is running. */
  openStream(info: StreamInfo, lost: () => void): StreamHandle | undefined;
  shardOfSender(ip: string, port: number): number;
  datagrams(shard: number, datagrams: Datagrams, stored: () => void): void;
}

export interface Listener {
  /** The bound address, which has the real port if the config said 0. */
  readonly address: string;
  /** The name of the server library, for the start-up log. */
  readonly engine: string;
  /** Stops accepting connections, and resolves when all data read so far is with the engine. Answers are still sent. */
  stopIntake(): Promise<void>;
  close(): Promise<void> | void;
}
