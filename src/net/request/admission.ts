// Takes one request from its headers to its answer, for any transport. A transport adds only framing and the way to
// answer. The steps, in order:
//
//   1. `start`    The authenticator checks the credential.
//   2. `admit`    Before the body is read: the transport's checks, the size limit, and the sender's throttle.
//   3. `append`   The body claims its memory from the budget, and is paused until it has it. Each chunk is copied. A
//                 body that stalls, or that waits too long, is refused.
//   4. `end`      The whole body goes to the ingress, and the ingress's answer goes to the sender.
//
// `abandon` ends a request at any step, when its sender has left.
import type { Counter } from '../../base/telemetry/metrics.ts';
import { type AuthResult, reportAuthFailure, type ServerAuth, withIdentity } from '../../contract/auth.ts';
import { type Answer, type InboundRequest, isRefusal } from '../../contract/listener.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { Code, type Refusal, tooLarge } from '../../otlp/refusal.ts';
import type { Budget } from '../budget.ts';
import type { ReceiverAccount } from '../budget-accounts.ts';
import type { Cancel, Ingress } from '../ingress.ts';
import { Body, type BodyLimits, type BodyOwner, OVERLOADED } from './body.ts';
import { senderKey } from './sender-key.ts';
import { SenderThrottle, type ThrottleDecision } from './throttle.ts';

export interface LimitSettings {
  /** The ID of the authenticator extension, if the listener has one. */
  readonly authenticator: string | undefined;
  readonly maxBytes: number;
  /** The config key that sets `maxBytes`, for the message of a refusal. */
  readonly maxBytesKey: string;
}

/** The limits and state that all requests of one listener share. */
export class ListenerLimits implements BodyLimits {
  readonly budget: Budget;
  readonly account: ReceiverAccount;
  readonly ingress: Ingress;
  readonly authenticator: string | undefined;
  readonly maxBytes: number;
  readonly tooLarge: Refusal;
  readonly throttle: SenderThrottle;
  readonly refused: Counter;

  constructor(ingress: Ingress, { authenticator, maxBytes, maxBytesKey }: LimitSettings) {
    this.ingress = ingress;
    this.budget = ingress.budget;
    this.account = ingress.budget.receiver(ingress.receiver);
    this.authenticator = authenticator;
    this.maxBytes = maxBytes;
    this.tooLarge = tooLarge(`the request is larger than the limit of ${maxBytes} bytes (${maxBytesKey})`);
    this.throttle = new SenderThrottle(ingress.budget.limit);
    this.refused = ingress.counter('sluice_ingress_refused_requests');
  }
}

/**
 * One request on its way in. Each transport has a subclass. It is one object with methods, since closures cost more.
 */
export abstract class IncomingRequest implements BodyOwner {
  senderKey = 0;
  abstract readonly windowBytes: number;
  protected readonly limits: ListenerLimits;
  protected readonly route: string;
  protected readonly auth: ServerAuth | undefined;
  /** The length of the body as the sender declared it, or 0. Set it before the first call of `admit` or `append`. */
  protected declaredBytes = 0;
  #state: 'unadmitted' | 'reading' | 'submitted' | 'finished' = 'unadmitted';
  #metadata: Metadata;
  #shardingKey = '';
  #body: Body | undefined;
  #hasWholeBody = false;
  /** The number of reasons for which the body is paused. */
  #pauses = 0;
  /** Why the body was not taken in full. While the credential is being checked, this refusal has to wait. */
  #bodyRefusal: Refusal | undefined;
  #throttling: ThrottleDecision | undefined;
  #cancel: Cancel | undefined;

  constructor(limits: ListenerLimits, route: string, metadata: Metadata) {
    const { ingress, authenticator } = limits;
    this.limits = limits;
    this.route = route;
    this.auth = authenticator === undefined ? undefined : ingress.authenticator(authenticator);
    this.#metadata = metadata;
  }

  /** The value of a header, or ''. It is called only during `start`. */
  protected abstract header(name: string): string;
  /** The sender's IP address. */
  protected abstract client(): string;
  /**
   * The credential was accepted, or none is needed. The transport calls `admit` as soon as it knows `declaredBytes`.
   */
  protected abstract onAuthenticated(): void;
  /** A number for the sender's connection, if many requests share one. */
  protected connection(): number {
    return 0;
  }
  /** These two enclose a wait for memory, or for an authenticator that cannot answer at once. */
  protected abstract pauseBody(): void;
  protected abstract resumeBody(): void;
  protected abstract toInbound(body: Buffer, metadata: Metadata): InboundRequest;
  /** Called exactly once, even if the sender has left. `challenge` is set when the credential was refused. */
  protected abstract respond(answer: Answer, challenge: string | undefined): void;

  start(): void {
    const { shardingKeys } = this.limits.ingress;
    if (shardingKeys.length > 0) this.#shardingKey = shardingKeys.map(this.header, this).join('\n');
    const result = this.auth?.authenticate(this.header(this.auth.header));
    if (result instanceof Promise) this.#awaitAuth(result);
    else this.#applyAuth(result);
  }

  /** `transportRefusal` is the result of the transport's own checks. Returns false when the request was refused. */
  protected admit(transportRefusal: Refusal | undefined): boolean {
    const { ingress, throttle, maxBytes, tooLarge } = this.limits;
    const bytes = this.declaredBytes;
    this.#throttling = throttle.admit(this.route, this.#metadata, bytes);
    const refusal =
      transportRefusal ??
      (bytes > maxBytes ? tooLarge : (this.#throttling.refusal ?? ingress.refusal() ?? this.#bodyRefusal));
    if (refusal) {
      this.refuse(refusal);
      return false;
    }
    this.#state = 'reading';
    this.#submitIfReady();
    return true;
  }

  protected get isAdmitted(): boolean {
    return this.#state !== 'unadmitted';
  }

  protected get receivedBytes(): number {
    return this.#body?.size ?? 0;
  }

  /** Copies the chunk. It may come before `admit`, from a transport that cannot hold the body back. */
  append(chunk: Uint8Array): void {
    if (this.#state === 'finished' || this.#bodyRefusal || chunk.length === 0) return;
    const body = this.#openBody();
    const { maxBytes, tooLarge } = this.limits;
    if (Math.max(body.size + chunk.length, this.declaredBytes) > maxBytes) this.onBodyRefused(tooLarge);
    else if (!body.append(chunk)) this.onBodyRefused(OVERLOADED);
  }

  /** The last chunk has come. */
  end(): void {
    this.#hasWholeBody = true;
    this.#submitIfReady();
  }

  /** The sender has left. A submitted request stays charged to the budget until the ingress answers. */
  abandon(): void {
    if (this.#state === 'submitted') this.#cancel?.('left');
    else if (this.#state !== 'finished') this.#finish(undefined, undefined);
  }

  onWait(): void {
    if (this.#pauses++ === 0) this.pauseBody();
  }

  onRoom(): void {
    this.#resume();
    this.#submitIfReady();
  }

  onBodyRefused(refusal: Refusal): void {
    this.#bodyRefusal = refusal;
    if (this.#state === 'reading') this.refuse(refusal);
  }

  onReclaim(): boolean {
    this.#cancel?.('reclaimed');
    return true;
  }

  refuse(refusal: Refusal): void {
    this.limits.refused.value++;
    this.#finish(refusal, refusal.code === Code.UNAUTHENTICATED ? this.auth?.challenge : undefined);
  }

  #awaitAuth(pending: Promise<AuthResult>): void {
    this.onWait();
    void pending.then((result) => {
      this.#resume();
      if (this.#state !== 'finished') this.#applyAuth(result);
    });
  }

  #resume(): void {
    if (--this.#pauses === 0) this.resumeBody();
  }

  #applyAuth(result: AuthResult | undefined): void {
    if (result && !('identity' in result)) {
      reportAuthFailure(this.limits.ingress, result, this.client());
      this.refuse(result);
      return;
    }
    this.#metadata = withIdentity(this.#metadata, result?.identity);
    this.senderKey = senderKey(this.route, this.#metadata, this.connection());
    this.onAuthenticated();
  }

  #openBody(): Body {
    this.#body ??= new Body(this.limits, this.declaredBytes, this);
    return this.#body;
  }

  #submitIfReady(): void {
    if (this.#state !== 'reading' || !this.#hasWholeBody || this.#body?.isWaiting) return;
    const { ingress, throttle } = this.limits;
    this.#state = 'submitted';
    const request = this.toInbound(this.#openBody().take(), this.#metadata);
    this.#cancel = ingress.request(request, this.#shardingKey, (answer) => {
      throttle.recordAnswer(this.route, this.#metadata, answer);
      this.#finish(answer, undefined);
    });
  }

  #finish(answer: Answer, challenge: string | undefined): void {
    const isSubmitted = this.#state === 'submitted';
    this.#state = 'finished';
    if (this.#pauses > 0) this.resumeBody();
    this.#pauses = 0;
    this.#body?.refund(isSubmitted && !isRefusal(answer));
    this.#throttling?.release?.();
    this.respond(answer, challenge);
  }
}
