// The interfaces between a listener and the engine. Both sides run on the thread that reads the sockets.
import type { Logger } from '../base/telemetry/log.ts';
import type { Counter } from '../base/telemetry/metrics.ts';
import type { ServerAuth } from '../contract/auth.ts';
import type { Answer, Datagrams, InboundRequest, StreamEnd, StreamInfo } from '../contract/listener.ts';
import type { Refusal } from '../otlp/refusal.ts';
import type { Budget } from './budget.ts';

export interface StreamHandle {
  /** `bytes` is transferred to the shard. `stored` is called when the bytes no longer count against the budget. */
  data(bytes: Buffer, stored: (answer: Answer) => void): void;
  end(reason: StreamEnd): void;
}

/** The engine, as a listener sees it. A buffer given to it must own its memory, which is transferred to a shard. */
export interface Ingress {
  readonly budget: Budget;
  readonly log: Logger;
  /** The request headers that choose a shard. */
  readonly shardingKeys: readonly string[];
  counter(name: string): Counter;
  /** Whether load balancers should send to the gateway. */
  isReady(): boolean;
  /** Call it for each request, since a reload may replace the authenticator. */
  authenticator(id: string): ServerAuth;
  /** The refusal that a new request of this size would get now, or undefined if it would be admitted. */
  refusal(bytes: number): Refusal | undefined;
  /** `answer` is called exactly once. Returns a function to call if the sender leaves before that. */
  request(request: InboundRequest, shardingKey: string, answer: (answer: Answer) => void): () => void;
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
