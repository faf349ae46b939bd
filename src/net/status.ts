// The one place where refusals become HTTP and gRPC answers, and a backend's answers become outcomes.
//
//   google.rpc.Status   1 code, 2 message, 3 details: Any { 1 type_url, 2 value }
//   RetryInfo           1 retry_delay: Duration { 1 seconds, 2 nanos }
//   Export response     1 partial_success { 1 rejected items, 2 error_message }
import { STATUS_CODES } from 'node:http';
import { causeOfHttpStatus } from '../contract/failure-cause.ts';
import { DELIVERED, type Failure, type FailureCause, type Outcome } from '../contract/outcome.ts';
import { Code, type Refusal } from '../otlp/refusal.ts';
import { SIGNAL_FACTS, type Signal } from '../otlp/signal.ts';
import { Cursor, LENGTH, skipVarint, tagOf, VARINT, varint32At, varint64At } from '../otlp/wire.ts';
import { Writer } from '../otlp/writer.ts';
import { opensWithThrottled, saysThrottled, saysTooLarge, saysUnreadable } from './backend-words.ts';

export const PROTOBUF = 'application/x-protobuf';
export const JSON_TYPE = 'application/json';

const RETRY_INFO = 'type.googleapis.com/google.rpc.RetryInfo';
const MAX_REASON_CHARS = 500;
const RETRYABLE_CODES = new Set<number>([
  Code.CANCELLED,
  Code.DEADLINE_EXCEEDED,
  Code.ABORTED,
  Code.OUT_OF_RANGE,
  Code.UNAVAILABLE,
  Code.DATA_LOSS,
]);
/** These mean a fault of the backend, unless its words say that it cannot read the request. */
const FAULT_CODES = new Set<number>([Code.UNKNOWN, Code.INTERNAL]);
/**
 * The statuses below 500 that ask for another try: timeouts, a lock, throttling, and a connection that was the wrong
 * one or was closed. 420, 460 and 499 are not standard, but proxies send them.
 */
const RETRYABLE_STATUSES = new Set([408, 420, 421, 423, 425, 429, 460, 499]);
/** Rejections that are about the request itself, so that no record can have caused them. */
const REQUEST_CODES = new Set<number>([
  Code.UNAUTHENTICATED,
  Code.PERMISSION_DENIED,
  Code.UNIMPLEMENTED,
  Code.NOT_FOUND,
]);
const REQUEST_STATUSES = new Set([401, 402, 403, 404, 405, 407, 410, 415, 501, 505]);
const HTTP_OF_CODE: Readonly<Record<number, number>> = {
  [Code.RESOURCE_EXHAUSTED]: 429,
  [Code.INVALID_ARGUMENT]: 400,
  [Code.UNAUTHENTICATED]: 401,
  [Code.PERMISSION_DENIED]: 403,
  [Code.UNIMPLEMENTED]: 404,
};

const CAUSE_OF_CODE: Readonly<Record<number, FailureCause>> = {
  [Code.UNAUTHENTICATED]: 'unauthenticated',
  [Code.PERMISSION_DENIED]: 'permission_denied',
  [Code.UNIMPLEMENTED]: 'not_found',
  [Code.DEADLINE_EXCEEDED]: 'timeout',
  [Code.RESOURCE_EXHAUSTED]: 'overloaded',
};

const out = new Writer();

function numberField(field: number, value: number): void {
  out.varint(tagOf(field, VARINT));
  out.varint(value);
}

export const httpStatusOf = (refusal: Refusal): number =>
  refusal.httpStatus ?? HTTP_OF_CODE[refusal.code] ?? (RETRYABLE_CODES.has(refusal.code) ? 503 : 500);

export function encodeStatus({ code, message, retryAfterMs }: Refusal): Buffer {
  numberField(1, code);
  out.stringField(2, message);
  if (retryAfterMs !== undefined) {
    const detail = out.open(3);
    out.stringField(1, RETRY_INFO);
    const marks = [out.open(2), out.open(1), detail];
    numberField(1, Math.floor(retryAfterMs / 1000));
    numberField(2, Math.floor(retryAfterMs % 1000) * 1e6);
    for (const mark of marks.sort((a, b) => b - a)) out.close(mark);
  }
  return out.take();
}

export function statusJson({ code, message, retryAfterMs }: Refusal): string {
  const details =
    retryAfterMs === undefined ? undefined : [{ '@type': RETRY_INFO, retryDelay: `${retryAfterMs / 1000}s` }];
  return JSON.stringify({ code, message, details });
}

export function encodePartialSuccess(
  signal: Signal,
  asJson: boolean,
  rejectedItems: number,
  message: string,
): Buffer | string {
  if (asJson)
    return JSON.stringify({
      partialSuccess: { [SIGNAL_FACTS[signal].rejectedField]: String(rejectedItems), errorMessage: message },
    });
  const mark = out.open(1);
  numberField(1, rejectedItems);
  out.stringField(2, message);
  out.close(mark);
  return out.take();
}

/** The value of a field, following `path` through nested messages. Undefined when it is absent or malformed. */
function fieldAt(message: Buffer | undefined, path: number[], wire = LENGTH): Buffer | undefined {
  if (!message || path.length === 0) return message;
  try {
    const field = new Cursor().over(message);
    const isThere = field.seek(tagOf(path[0], path.length > 1 ? LENGTH : wire));
    return isThere ? fieldAt(message.subarray(field.from, field.to), path.slice(1), wire) : undefined;
  } catch {
    return undefined;
  }
}

/** Returns an empty object when the body is not JSON. */
export function parseJson(body: Buffer): Record<string, Record<string, unknown> | undefined> {
  try {
    return JSON.parse(body.toString()) ?? {};
  } catch {
    return {};
  }
}

function retryDelayOf(status: Buffer): number | undefined {
  try {
    for (const field = new Cursor().over(status); field.seek(tagOf(3, LENGTH)); ) {
      const detail = status.subarray(field.from, field.to);
      if (fieldAt(detail, [1])?.toString() !== RETRY_INFO) continue;
      const [seconds, nanos] = [1, 2].map((part) =>
        varint32At(fieldAt(detail, [2, 1, part], VARINT) ?? Buffer.of(0), 0),
      );
      return seconds * 1000 + nanos / 1e6;
    }
  } catch {}
  return undefined;
}

/** The count comes before the message, so it can be read from a response whose long message was cut off. */
function rejectedCountOf(signal: Signal, body: Buffer, isJson: boolean): number {
  if (isJson)
    return Number(body.toString().match(`"${SIGNAL_FACTS[signal].rejectedField}"\\s*:\\s*"?(\\d+)`)?.[1] ?? 0);
  try {
    const partial =
      fieldAt(body, [1]) ?? (body[0] === tagOf(1, LENGTH) && body.subarray(skipVarint(body, 1, body.length)));
    const count = partial && fieldAt(partial, [1], VARINT);
    return count ? Math.max(0, Number(BigInt.asIntN(64, varint64At(count, 0)))) : 0;
  } catch {
    return 0;
  }
}

/** A response that cannot be read is still a success: the backend has the data. */
function successOutcome(signal: Signal, body: Buffer, isJson: boolean): Outcome {
  if (body.length === 0) return DELIVERED;
  const json = isJson ? parseJson(body).partialSuccess : undefined;
  const rejectedItems = rejectedCountOf(signal, body, isJson);
  const reason = String((isJson ? json?.errorMessage : fieldAt(body, [1, 2])) ?? '').slice(0, MAX_REASON_CHARS);
  return rejectedItems > 0 || reason ? { kind: 'partial', rejectedItems, reason } : DELIVERED;
}

export interface HttpAnswer {
  readonly status: number;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  readonly body: Buffer;
}

/**
 * No status means "I cannot decompress this": backends send HTTP 400, gRPC INTERNAL or gRPC UNIMPLEMENTED. Only the
 * backend's own text tells, so this function matches it. `byStatus` is the cause that the status alone gives.
 */
function causeWithBackendText(byStatus: FailureCause | undefined, text: string): FailureCause | undefined {
  if (byStatus === 'unauthenticated' || byStatus === 'permission_denied') return byStatus;
  return /decompress/i.test(text) ? 'unsupported_encoding' : byStatus;
}

/** Whether a status means that the backend cannot take data at present, whatever the data is. */
export const isBackendFault = (status: number): boolean =>
  RETRYABLE_STATUSES.has(status) || (status >= 500 && !REQUEST_STATUSES.has(status));

/** The delay that a `Retry-After` header asks for, in seconds or as a date. */
export function retryAfterMsOf(headers: HttpAnswer['headers']): number | undefined {
  if (headers['retry-after'] === undefined) return undefined;
  const after = String(headers['retry-after']);
  return (/^\d+(\.\d+)?$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) || 0;
}

/** The outcome of an answer that is not a 2xx, from any HTTP backend. `detail` is the backend's own explanation. */
export function httpFailure({ status, headers }: HttpAnswer, detail: string): Outcome & Failure {
  const words = detail.trim().slice(0, MAX_REASON_CHARS);
  const reason = `HTTP ${status} ${STATUS_CODES[status] ?? ''}${detail ? `: ${words}` : ''}`;
  const cause = causeWithBackendText(causeOfHttpStatus(status), reason);
  const afterMs = retryAfterMsOf(headers);
  if (isBackendFault(status)) return { kind: 'retry', reason, cause, afterMs: afterMs ?? 0 };
  const blame = status < 400 || REQUEST_STATUSES.has(status) ? 'request' : 'data';
  // Some services throttle with 400 or 403. Waiting does not mend a credential or a size, whatever the header says.
  const asksToWait = afterMs !== undefined && status !== 401 && status !== 413;
  if (asksToWait || (blame === 'data' ? opensWithThrottled : saysThrottled)(words))
    return { kind: 'retry', reason, cause: 'overloaded', afterMs: afterMs ?? 0 };
  return status === 413 ? { kind: 'too_large', reason, cause } : { kind: 'rejected', reason, cause, blame };
}

export function otlpHttpOutcome(signal: Signal, answer: HttpAnswer): Outcome {
  const type = String(answer.headers['content-type']);
  const isJson = type.startsWith(JSON_TYPE);
  if (answer.status >= 200 && answer.status < 300)
    return isJson || type.startsWith(PROTOBUF) ? successOutcome(signal, answer.body, isJson) : DELIVERED;
  const detail = isJson
    ? parseJson(answer.body).message
    : type.startsWith(PROTOBUF)
      ? (fieldAt(answer.body, [2]) ?? '')
      : undefined;
  return httpFailure(answer, String(detail ?? answer.body));
}

export interface GrpcAnswer {
  readonly code: number;
  readonly message: string;
  /** An encoded google.rpc.Status, or no bytes. */
  readonly details: Buffer;
  /** Set when the peer, such as a proxy, gave no gRPC status. `code` is then derived from this HTTP status. */
  readonly httpStatus?: number;
  /** A delay that the answer's headers ask for. */
  readonly retryAfterMs?: number;
  readonly body: Buffer;
}

export function otlpGrpcOutcome(signal: Signal, answer: GrpcAnswer): Outcome {
  const { code, httpStatus } = answer;
  if (code === Code.OK) return successOutcome(signal, answer.body, false);
  const words = answer.message.slice(0, MAX_REASON_CHARS);
  const reason = `gRPC ${Object.keys(Code)[code] ?? code}: ${words}`;
  const cause = httpStatus ? causeOfHttpStatus(httpStatus) : causeWithBackendText(CAUSE_OF_CODE[code], words);
  const afterMs = retryDelayOf(answer.details) ?? answer.retryAfterMs;
  const isFault = FAULT_CODES.has(code) && httpStatus === undefined;
  // Most servers answer a message that is too large with RESOURCE_EXHAUSTED, which also means a spent quota.
  const mayBeSize = isFault || code === Code.RESOURCE_EXHAUSTED || code === Code.OUT_OF_RANGE;
  if (httpStatus === 413 || (mayBeSize && afterMs === undefined && saysTooLarge(words)))
    return { kind: 'too_large', reason, cause };
  if (RETRYABLE_CODES.has(code) || code === Code.RESOURCE_EXHAUSTED || (isFault && !saysUnreadable(words)))
    return { kind: 'retry', reason, cause, afterMs };
  const blame = REQUEST_CODES.has(code) ? 'request' : 'data';
  const asksToWait = afterMs !== undefined && code !== Code.UNAUTHENTICATED;
  if (asksToWait || (blame === 'data' ? opensWithThrottled : saysThrottled)(words))
    return { kind: 'retry', reason, cause: 'overloaded', afterMs };
  return { kind: 'rejected', reason, cause, blame };
}
