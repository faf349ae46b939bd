// The `Ingress` of a listener on an ingress thread: a proxy that sends each call to the main thread (relay.ts).

import { Logger } from '../../../base/telemetry/log.ts';
import type { Counter } from '../../../base/telemetry/metrics.ts';
import { busySeconds, heapBytes } from '../../../base/telemetry/thread-metrics.ts';
import type { AuthResult, ServerAuth } from '../../../contract/auth.ts';
import type { Answer, Datagrams, InboundRequest, StreamInfo } from '../../../contract/listener.ts';
import type { Budget } from '../../../net/budget.ts';
import type { Cancel, Ingress, StreamHandle } from '../../../net/ingress.ts';
import { AuthCache } from '../../../net/request/auth-cache.ts';
import type { Refusal } from '../../../otlp/refusal.ts';
import { receiverUse } from '../budget-gauges.ts';
import { senderHash } from '../sender-hash.ts';
import type { Call, CallReplies, FromListener, GatewayStatus, ListenOptions, PendingCalls } from './messages.ts';

const REPORT_MS = 100;
/** How long the main thread's acceptance of a credential is used here. */
const AUTH_CACHE_MS = 1000;
/** Every line goes to the main thread, whose logger filters and samples them. */
const EVERY_LINE = { level: 'debug', sampling: { enabled: false, tick: 0, initial: 0, thereafter: 0 } } as const;

export class RemoteIngress implements Ingress {
  readonly budget: Budget;
  readonly receiver: string;
  readonly log = new Logger(EVERY_LINE, (line) => this.#send({ kind: 'log', line }));
  readonly shardingKeys: readonly string[];
  readonly #shardCount: number;
  readonly #pending: PendingCalls;
  readonly #send: (message: FromListener, moved?: Uint8Array) => void;
  readonly #counters = new Map<string, Counter>();
  readonly #streams = new Map<number, () => void>();
  readonly #timer = setInterval(() => this.#report(), REPORT_MS);
  readonly #authCache = new AuthCache(async (credential) => {
    const result = await new Promise<AuthResult>((resolve) =>
      this.#call({ kind: 'authenticate', credential }, resolve),
    );
    return { result, until: Date.now() + AUTH_CACHE_MS };
  });
  #status: GatewayStatus;
  #nextStream = 0;

  constructor(
    options: ListenOptions,
    budget: Budget,
    pending: PendingCalls,
    send: (message: FromListener, moved?: Uint8Array) => void,
  ) {
    this.budget = budget;
    this.receiver = options.receiver;
    this.shardingKeys = options.shardingKeys;
    this.#shardCount = options.shardCount;
    this.#status = { isReady: false, refusal: undefined, auth: options.auth };
    this.#pending = pending;
    this.#send = send;
  }

  counter(name: string): Counter {
    const counter = this.#counters.get(name) ?? { value: 0 };
    this.#counters.set(name, counter);
    return counter;
  }

  isReady(): boolean {
    return this.#status.isReady;
  }

  authenticator(): ServerAuth {
    const { header = '', challenge = '' } = this.#status.auth ?? {};
    return { header, challenge, authenticate: (credential) => this.#authCache.of(credential) };
  }

  refusal(): Refusal | undefined {
    return this.#status.refusal;
  }

  request(request: InboundRequest, shardingKey: string, answer: (answer: Answer) => void): Cancel {
    const id = this.#call({ kind: 'request', request, shardingKey }, answer, request.body);
    return (reason) => this.#send({ kind: 'cancel', request: id, reason });
  }

  openStream(info: StreamInfo, lost: () => void): StreamHandle {
    const stream = this.#nextStream++;
    this.#streams.set(stream, lost);
    this.#send({ kind: 'open', stream, info });
    return {
      data: (bytes, stored) => void this.#call({ kind: 'data', stream, bytes }, (reply) => stored(...reply), bytes),
      end: (reason, stored) => {
        this.#streams.delete(stream);
        this.#call({ kind: 'end', stream, reason }, stored);
      },
    };
  }

  /** This only groups datagrams. The main thread chooses again, since it knows which shards are running. */
  shardOfSender(ip: string, port: number): number {
    return senderHash(ip, port) % this.#shardCount;
  }

  datagrams(_shard: number, datagrams: Datagrams, stored: () => void): void {
    this.#call({ kind: 'datagrams', datagrams }, stored, datagrams.bytes);
  }

  lost(stream: number): void {
    this.#streams.get(stream)?.();
  }

  close(): void {
    clearInterval(this.#timer);
    this.#report();
  }

  #call<Q extends Call>(call: Q, done: (reply: CallReplies[Q['kind']]) => void, moved?: Uint8Array): number {
    const id = this.#pending.add(done);
    this.#send(Object.assign(call as Call, { id }), moved);
    return id;
  }

  #report(): void {
    const counts: Record<string, number> = {};
    for (const [name, counter] of this.#counters) {
      counts[name] = counter.value;
      counter.value = 0;
    }
    const load = { bytesInFlight: this.budget.used, busySeconds: busySeconds(), heapBytes: heapBytes() };
    const receiver = { id: this.receiver, ...receiverUse(this.budget, this.receiver) };
    this.#call({ kind: 'report', counts, load, receiver }, (status) => {
      this.#status = status;
    });
  }
}
