// Reads S3's answer to an upload, and turns a failure into an outcome.
import { type ClientRequest, IncomingMessage } from 'node:http';
import { Readable } from 'node:stream';
import type { PutObjectCommand } from '@aws-sdk/client-s3';
import { codeOf, describeAwsError, httpStatusOf } from '../../../clients/aws/clients.ts';
import { causeOfError, causeOfHttpStatus } from '../../../contract/failure-cause.ts';
import type { Outcome } from '../../../contract/outcome.ts';
import type { AnswerOwner } from '../../../net/answer-wait.ts';
import { saysThrottled } from '../../../net/backend-words.ts';
import { type BufferedAnswer, readAnswer } from '../../../net/http/client.ts';
import { type HttpAnswer, isBackendFault, retryAfterMsOf } from '../../../net/status.ts';

const MAX_ANSWER_BYTES = 64 * 1024;
/** Error codes that come with a 4xx status but are temporary. */
const RETRYABLE_CODES = [
  'RequestTimeout',
  'ExpiredToken',
  'TokenRefreshRequired',
  'OperationAborted',
  'BadDigest',
  'IncompleteBody',
  'RequestLimitExceeded',
  'BandwidthLimitExceeded',
];

/** The SDK reads a body to its end, however long or slow it is. This gives it one that was read within our limits. */
export function limitAnswer(command: PutObjectCommand, owner: AnswerOwner): void {
  command.middlewareStack.add(
    (next) => async (input) => {
      const result = await next(input);
      const response = result.response as { body?: unknown };
      const { body } = response;
      if (!(body instanceof IncomingMessage)) return result;
      body.on('error', () => {});
      const { req } = body as { req?: ClientRequest };
      const answer = await new Promise<BufferedAnswer>((done) => readAnswer(body, req, MAX_ANSWER_BYTES, owner, done));
      response.body = Readable.from(answer.isComplete ? [answer.body] : []);
      return result;
    },
    { step: 'deserialize', priority: 'low' },
  );
}

/** `bucket` and `prefix` are set only when they come from the data. */
export function outcomeOf(error: unknown, { bucket, prefix }: { bucket?: string; prefix?: string }): Outcome {
  const [status = 0, code, reason] = [httpStatusOf(error), codeOf(error), describeAwsError(error)];
  const cause = causeOfHttpStatus(status) ?? causeOfError(error);
  if (code === 'EntityTooLarge' || status === 413) return { kind: 'too_large', reason };
  const afterMs = retryAfterMsOf((error as { $response?: Partial<HttpAnswer> }).$response?.headers ?? {});
  if (saysThrottled(code)) return { kind: 'retry', reason, cause: 'overloaded', afterMs };
  if (
    status < 300 ||
    status >= 500 ||
    isBackendFault(status) ||
    RETRYABLE_CODES.includes(code) ||
    afterMs !== undefined
  )
    return { kind: 'retry', reason, cause, afterMs };
  const isCausedByData = bucket || (prefix && code === 'KeyTooLongError');
  return { kind: 'rejected', reason, cause, blame: isCausedByData ? 'data' : 'request' };
}
