// Takes one request from its headers to its answer, for any transport. A transport adds only framing and the way to
// answer. The steps, in order:
//
//   1. `start`    The authenticator checks the credential.
//   2. `admit`    Before the body is read: the transport's checks, the size limit, the sender's throttle, the budget.
//   3. `append`   Each chunk of the body is copied and charged to the budget. A body that stalls is refused.
//   4. `end`      The whole body goes to the ingress, and the ingress's answer goes to the sender.
//
// `abandon` ends a request at any step, when its sender has left.
import type { Counter } from '../../base/telemetry/metrics.ts';
import { type AuthResult, reportAuthFailure, type ServerAuth, withIdentity } from '../../contract/auth.ts';
import type { Answer, InboundRequest } from '../../contract/listener.ts';
import type { Metadata } from '../../otlp/batch.ts';
import { Code, type Refusal, tooLarge } from '../../otlp/refusal.ts';
import type { Ingress } from '../ingress.ts';
import { Body, type BodyOwner, OVERLOADED } from './body.ts';
import { STALLED } from './stall-watch.ts';
import { SenderThrottle, type ThrottleDecision } from './throttle.ts';

export interface LimitSettings {
  /** The ID of the authenticator extension, if the listener has one. */
  readonly authenticator: string | undefined;
  readonly maxBytes: number;
  /** The config key that sets `maxBytes`, for the message of a refusal. */
  readonly maxBytesKey: string;
}

/** The limits and state that all requests of one listener share. */
export class ListenerLimits {
  readonly ingress: Ingress;
  readonly authenticator: string | undefined;
  readonly maxBytes: number;
  readonly tooLarge: Refusal;
  readonly throttle: SenderThrottle;
  readonly refused: Counter;

  constructor(ingress: Ingress, { authenticator, maxBytes, maxBytesKey }: LimitSettings) {
    this.ingress = ingress;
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
  /** Why the body was not taken in full. While the credential is being checked, this refusal has to wait. */
  #bodyRefusal: Refusal | undefined;
  #throttling: ThrottleDecision | undefined;
  #cancel: (() => void) | undefined;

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
  /** These two enclose the wait for an authenticator that cannot answer at once. */
  protected pauseBody(): void {}
  protected resumeBody(): void {}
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
      (bytes > maxBytes ? tooLarge : (this.#throttling.refusal ?? ingress.refusal(bytes) ?? this.#bodyRefusal));
    if (refusal) {
      this.refuse(refusal);
      return false;
    }
    this.#state = 'reading';
    if (this.#hasWholeBody) this.#submit();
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
    if (this.#state === 'finished' || this.#bodyRefusal) return;
    const body = this.#openBody();
    if (body.size + chunk.length > this.limits.maxBytes) this.#bodyRefusal = this.limits.tooLarge;
    else if (!body.append(chunk)) this.#bodyRefusal = OVERLOADED;
    if (this.#bodyRefusal && this.#state === 'reading') this.refuse(this.#bodyRefusal);
  }

  /** The last chunk has come. */
  end(): void {
    this.#hasWholeBody = true;
    if (this.#state === 'reading') this.#submit();
  }

  /** The sender has left. A submitted request stays charged to the budget until the ingress answers. */
  abandon(): void {
    if (this.#state === 'submitted') this.#cancel?.();
    else if (this.#state !== 'finished') this.#finish(undefined, undefined);
  }

  onStall(): void {
    if (this.#state === 'reading') this.refuse(STALLED);
  }

  refuse(refusal: Refusal): void {
    this.limits.refused.value++;
    this.#finish(refusal, refusal.code === Code.UNAUTHENTICATED ? this.auth?.challenge : undefined);
  }

  #awaitAuth(pending: Promise<AuthResult>): void {
    this.pauseBody();
    void pending.then((result) => {
      this.resumeBody();
      if (this.#state !== 'finished') this.#applyAuth(result);
    });
  }

  #applyAuth(result: AuthResult | undefined): void {
    if (result && !('identity' in result)) {
      reportAuthFailure(this.limits.ingress, result, this.client());
      this.refuse(result);
      return;
    }
    this.#metadata = withIdentity(this.#metadata, result?.identity);
    this.onAuthenticated();
  }

  #openBody(): Body {
    this.#body ??= new Body(this.limits.ingress.budget, this.declaredBytes, this);
    return this.#body;
  }

  #submit(): void {
    const { ingress, throttle } = this.limits;
    this.#state = 'submitted';
    const request = this.toInbound(this.#openBody().take(), this.#metadata);
    this.#cancel = ingress.request(request, this.#shardingKey, (answer) => {
      throttle.recordAnswer(this.route, this.#metadata, answer);
      this.#finish(answer, undefined);
    });
  }

  #finish(answer: Answer, challenge: string | undefined): void {
    this.#state = 'finished';
    this.#body?.refund();
    this.#throttling?.release?.();
    this.respond(answer, challenge);
  }
}
