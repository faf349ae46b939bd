// A refusal tells a sender why its data was not accepted, and whether to retry.
import { messageOf } from '../base/errors.ts';

/** gRPC's status codes. Sluice uses them for every protocol to say why data was not accepted. */
export const Code = {
  OK: 0,
  CANCELLED: 1,
  UNKNOWN: 2,
  INVALID_ARGUMENT: 3,
  DEADLINE_EXCEEDED: 4,
  NOT_FOUND: 5,
  ALREADY_EXISTS: 6,
  PERMISSION_DENIED: 7,
  RESOURCE_EXHAUSTED: 8,
  FAILED_PRECONDITION: 9,
  ABORTED: 10,
  OUT_OF_RANGE: 11,
  UNIMPLEMENTED: 12,
  INTERNAL: 13,
  UNAVAILABLE: 14,
  DATA_LOSS: 15,
  UNAUTHENTICATED: 16,
} as const;

/** Why data was not accepted. It is plain data, because it is sent between threads. */
export interface Refusal {
  readonly code: number;
  readonly message: string;
  /** Set exactly when the sender should try again. */
  readonly retryAfterMs?: number;
  /** Set when another HTTP status fits better than the usual one for `code`. */
  readonly httpStatus?: number;
  /**
   * A metadata key. Until `retryAfterMs` has passed, the refusal applies to every request with the same value of that
   * key.
   */
  readonly senderKey?: string;
}

export const unavailable = (message: string): Refusal => ({ code: Code.UNAVAILABLE, message, retryAfterMs: 1000 });
export const invalid = (message: string): Refusal => ({ code: Code.INVALID_ARGUMENT, message });
export const internal = (message: string): Refusal => ({ code: Code.INTERNAL, message });
export const tooLarge = (message: string): Refusal => ({ code: Code.RESOURCE_EXHAUSTED, message, httpStatus: 413 });
export const unsupported = (message: string): Refusal => ({ code: Code.UNIMPLEMENTED, message, httpStatus: 415 });

export const isRetryable = (refusal: Refusal): boolean => refusal.retryAfterMs !== undefined;

/** Thrown by a receiver or processor to refuse what it was given. */
export class RefusalError extends Error {
  readonly refusal: Refusal;

  constructor(refusal: Refusal) {
    super(refusal.message);
    this.refusal = refusal;
  }
}

export const refusalOf = (error: unknown): Refusal =>
  error instanceof RefusalError ? error.refusal : internal(messageOf(error));
