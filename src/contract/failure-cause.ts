// Finds the `cause` of a failed outcome from an HTTP status or from what was thrown.
import { errorChain } from '../base/error-chain.ts';
import { messageOf } from '../base/errors.ts';
import type { Failure, FailureCause } from './outcome.ts';

const CAUSE_OF_HTTP_STATUS: ReadonlyMap<number, FailureCause> = new Map([
  [401, 'unauthenticated'],
  [403, 'permission_denied'],
  [404, 'not_found'],
  [405, 'not_found'],
  [415, 'unsupported_encoding'],
  [429, 'overloaded'],
]);

const CAUSE_OF_ERROR_CODE: ReadonlyMap<string, FailureCause> = new Map([
  ['ENOTFOUND', 'unreachable'],
  ['EAI_AGAIN', 'unreachable'],
  ['ECONNREFUSED', 'unreachable'],
  ['EHOSTUNREACH', 'unreachable'],
  ['HPE_INVALID_CONSTANT', 'not_http1'],
  ['ERR_SSL_WRONG_VERSION_NUMBER', 'not_tls'],
  ['ERR_SSL_PACKET_LENGTH_TOO_LONG', 'not_tls'],
  ['ERR_TLS_CERT_ALTNAME_INVALID', 'certificate_name_mismatch'],
  ['ERR_SSL_TLSV13_ALERT_CERTIFICATE_REQUIRED', 'client_certificate_required'],
  // OpenSSL has two names for this alert, depending on its version.
  ['ERR_SSL_SSLV3_ALERT_BAD_CERTIFICATE', 'client_certificate_required'],
  ['ERR_SSL_SSL/TLS_ALERT_BAD_CERTIFICATE', 'client_certificate_required'],
  ['DEPTH_ZERO_SELF_SIGNED_CERT', 'certificate_untrusted'],
  ['SELF_SIGNED_CERT_IN_CHAIN', 'certificate_untrusted'],
  ['UNABLE_TO_VERIFY_LEAF_SIGNATURE', 'certificate_untrusted'],
  ['UNABLE_TO_GET_ISSUER_CERT', 'certificate_untrusted'],
  ['UNABLE_TO_GET_ISSUER_CERT_LOCALLY', 'certificate_untrusted'],
]);

/** The `errno` of an ERR_HTTP2_ERROR when the peer's bytes are not HTTP/2. */
const NGHTTP2_ERR_PROTO = -505;

export const causeOfHttpStatus = (status: number): FailureCause | undefined => CAUSE_OF_HTTP_STATUS.get(status);

/** For code that throws, and knows the cause although it has no error code from Node. */
export class SendError extends Error {
  readonly failureCause: FailureCause | undefined;

  constructor(message: string, failureCause: FailureCause | undefined) {
    super(message);
    this.failureCause = failureCause;
  }
}

/**
 * When TLS fails during a write, Node gives the code EPROTO for every kind of failure. Only OpenSSL's text in the
 * message tells them apart, so this function has to match it.
 */
function causeOfOpenSslText(text: string): FailureCause | undefined {
  if (/wrong version number|packet length too long/i.test(text)) return 'not_tls';
  return /certificate required|bad certificate/i.test(text) ? 'client_certificate_required' : undefined;
}

function ownCauseOf(error: NodeJS.ErrnoException): FailureCause | undefined {
  if (error instanceof SendError) return error.failureCause;
  if (error.code === 'EPROTO') return causeOfOpenSslText(error.message);
  if (error.code === 'ERR_HTTP2_ERROR' && error.errno === NGHTTP2_ERR_PROTO) return 'not_http2';
  return CAUSE_OF_ERROR_CODE.get(error.code ?? '');
}

/** It also looks at the errors that `error` wraps, so code that rewords an error should keep it as the `cause`. */
export const causeOfError = (error: unknown): FailureCause | undefined =>
  errorChain(error).map(ownCauseOf).find(Boolean);

export const failureOf = (error: unknown): Failure => ({ reason: messageOf(error), cause: causeOfError(error) });
