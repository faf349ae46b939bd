// Holds back a sender that ignores a rate limit, before its bodies are read.
import { type Answer, isRefusal } from '../../contract/listener.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Refusal } from '../../otlp/refusal.ts';

const MAX_SENDERS = 1000;
/** The sender's next request may not pass the same rate limiter, so a refusal is repeated for at most this long. */
const MAX_WAIT_MS = 1000;
/** For this long after a refusal, a sender may have only its share of the bytes in flight. */
const THROTTLE_MS = 10_000;
const SHARE = 1 / 16;
const UNKNOWN_LENGTH_BYTES = 1024 * 1024;

interface Sender {
  refusal: Refusal;
  refusedAt: number;
  bytesInFlight: number;
}

/** Whether one request may go on. Call `release` when the request ends, for whatever reason. */
export interface ThrottleDecision {
  readonly refusal?: Refusal;
  release?(): void;
}

const NOT_THROTTLED: ThrottleDecision = {};

const nameOf = (route: string, key: string, metadata: Metadata): string => `${route}\n${key}\n${metadata[key] ?? ''}`;

/**
 * Remembers the senders that a shard has told to wait. A sender that does not wait is refused here, since its bodies
 * would otherwise fill the budget that all senders share.
 */
export class SenderThrottle {
  readonly #shareBytes: number;
  readonly #keys = new Set<string>();
  readonly #senders = new Map<string, Sender>();

  constructor(budgetBytes: number) {
    this.#shareBytes = budgetBytes * SHARE;
  }

  recordAnswer(route: string, metadata: Metadata, answer: Answer): void {
    if (!isRefusal(answer) || answer.senderKey === undefined) return;
    const name = nameOf(route, answer.senderKey, metadata);
    const sender = this.#senders.get(name) ?? { bytesInFlight: 0 };
    // The map is kept in the order of the refusals, so that its first entry is the oldest and can be evicted.
    this.#senders.delete(name);
    if (this.#senders.size >= MAX_SENDERS) this.#senders.delete(this.#senders.keys().next().value as string);
    this.#senders.set(name, Object.assign(sender, { refusal: answer, refusedAt: performance.now() }));
    this.#keys.add(answer.senderKey);
  }

  /** `length` is 0 when it is not known. */
  admit(route: string, metadata: Metadata, length: number): ThrottleDecision {
    const sender = this.#senders.size > 0 ? this.#find(route, metadata) : undefined;
    if (!sender) return NOT_THROTTLED;
    const { refusal, refusedAt, bytesInFlight } = sender;
    let bytes = length || UNKNOWN_LENGTH_BYTES;
    const isEarly = performance.now() - refusedAt < Math.min(refusal.retryAfterMs ?? 0, MAX_WAIT_MS);
    if (isEarly || (bytesInFlight > 0 && bytesInFlight + bytes > this.#shareBytes)) return { refusal };
    sender.bytesInFlight += bytes;
    return {
      release() {
        sender.bytesInFlight -= bytes;
        bytes = 0;
      },
    };
  }

  #find(route: string, metadata: Metadata): Sender | undefined {
    for (const key of this.#keys) {
      const name = nameOf(route, key, metadata);
      const sender = this.#senders.get(name);
      if (sender && performance.now() - sender.refusedAt < THROTTLE_MS) return sender;
      this.#senders.delete(name);
    }
    return undefined;
  }
}
