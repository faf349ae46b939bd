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
import { Cursor, LENGTH, tagOf, VARINT, varint32At, varint64At } from '../otlp/wire.ts';
import { Writer } from '../otlp/writer.ts';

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
const RETRYABLE_STATUSES = new Set([429, 502, 503, 504]);
/** Rejections that are about the request itself, so that no record can have caused them. */
const REQUEST_CODES = new Set<number>([
  Code.UNAUTHENTICATED,
  Code.PERMISSION_DENIED,
  Code.UNIMPLEMENTED,
  Code.NOT_FOUND,
]);
const REQUEST_STATUSES = new Set([401, 402, 403, 404, 405, 407, 410, 415, 501]);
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

/** A response that cannot be read is still a success: the backend has the data. */
function successOutcome(signal: Signal, body: Buffer, isJson: boolean): Outcome {
  if (body.length === 0) return DELIVERED;
  const json = isJson ? parseJson(body).partialSuccess : undefined;
  const count = isJson ? undefined : fieldAt(body, [1, 1], VARINT);
  const rejectedItems = Math.max(
    0,
    Number(count ? BigInt.asIntN(64, varint64At(count, 0)) : json?.[SIGNAL_FACTS[signal].rejectedField]) || 0,
  );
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

/**
 * gRPC has RESOURCE_EXHAUSTED both for a spent quota and for a message that is too large. Only the text tells which.
 */
const saysTooLarge = (grpcMessage: string): boolean =>
  /larger|too large|too big|size|length|decompress/i.test(grpcMessage);

/** The outcome of an answer that is not a 2xx, from any HTTP backend. `detail` is the backend's own explanation. */
export function httpFailure({ status, headers }: HttpAnswer, detail: string): Outcome & Failure {
  const reason = `HTTP ${status} ${STATUS_CODES[status] ?? ''}${detail ? `: ${detail.trim().slice(0, MAX_REASON_CHARS)}` : ''}`;
  const cause = causeWithBackendText(causeOfHttpStatus(status), reason);
  if (status === 413) return { kind: 'too_large', reason, cause };
  if (!RETRYABLE_STATUSES.has(status))
    return {
      kind: 'rejected',
      reason,
      cause,
      blame: status < 400 || REQUEST_STATUSES.has(status) ? 'request' : 'data',
    };
  const after = String(headers['retry-after'] ?? '');
  return {
    kind: 'retry',
    reason,
    cause,
    afterMs: (/^\d+$/.test(after) ? Number(after) * 1000 : Date.parse(after) - Date.now()) || 0,
  };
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
  readonly body: Buffer;
}

export function otlpGrpcOutcome(signal: Signal, { code, message, details, httpStatus, body }: GrpcAnswer): Outcome {
  if (code === Code.OK) return successOutcome(signal, body, false);
  const reason = `gRPC ${Object.keys(Code)[code] ?? code}: ${message.slice(0, MAX_REASON_CHARS)}`;
  const cause = httpStatus ? causeOfHttpStatus(httpStatus) : causeWithBackendText(CAUSE_OF_CODE[code], message);
  const afterMs = retryDelayOf(details);
  if (RETRYABLE_CODES.has(code) || (code === Code.RESOURCE_EXHAUSTED && afterMs !== undefined))
    return { kind: 'retry', reason, cause, afterMs };
  if (code !== Code.RESOURCE_EXHAUSTED)
    return { kind: 'rejected', reason, cause, blame: REQUEST_CODES.has(code) ? 'request' : 'data' };
  return httpStatus === 413 || saysTooLarge(message)
    ? { kind: 'too_large', reason, cause }
    : { kind: 'rejected', reason, cause, blame: 'data' };
}
