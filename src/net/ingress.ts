// What a listener and the engine know of each other. Both run on the thread that reads the sockets.
import type { Logger } from '../base/telemetry/log.ts';
import type { Counter } from '../base/telemetry/metrics.ts';
import type { ServerAuth } from '../contract/auth.ts';
import type { Answer, Datagrams, InboundRequest, StreamEnd, StreamInfo } from '../contract/listener.ts';
import type { Refusal } from '../otlp/refusal.ts';
import type { Budget } from './budget.ts';

export interface StreamHandle {
  /** `bytes` moves to the shard. `stored` is called once they no longer count against the budget. */
  data(bytes: Buffer, stored: (answer: Answer) => void): void;
  end(reason: StreamEnd): void;
}

/** The service, as a listener sees it. Buffers given to it must own their memory, since that moves to a shard. */
export interface Ingress {
  readonly budget: Budget;
  readonly log: Logger;
  /** The request headers that choose a shard. */
  readonly shardingKeys: readonly string[];
  counter(name: string): Counter;
  /** Whether load balancers should send to the gateway. */
  isReady(): boolean;
  /** Asked for with each request, since a reload may replace it. */
  authenticator(id: string): ServerAuth;
  /** Why a new request would be refused now, if it would. */
  refusal(bytes: number): Refusal | undefined;
  /** `answer` is called exactly once. Returns what to call if the sender leaves first. */
  request(request: InboundRequest, shardingKey: string, answer: (answer: Answer) => void): () => void;
  /** `lost` is called if its shard dies. Undefined when no shard is running. */
  openStream(info: StreamInfo, lost: () => void): StreamHandle | undefined;
  shardOfSender(ip: string, port: number): number;
  datagrams(shard: number, datagrams: Datagrams, stored: () => void): void;
}

export interface Listener {
  /** As bound, so with the real port. */
  readonly address: string;
  /** What serves it, for the start-up log. */
  readonly engine: string;
  /** Takes no new connections, and resolves when all that was read is handed on. Answers still go out. */
  stopIntake(): Promise<void>;
  close(): Promise<void> | void;
}
