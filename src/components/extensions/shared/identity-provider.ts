// Requests to an OAuth 2 or OpenID Connect server, which answers in JSON.
import type { ClientTls } from '../../../config/network/tls.ts';
import { requestOnce } from '../../../net/http/request-once.ts';
import { parseJson } from '../../../net/status.ts';

const MAX_ANSWER_BYTES = 1024 * 1024;

export interface JsonRequest {
  readonly tls: ClientTls;
  readonly timeoutMs: number;
  /** Aborts when the extension stops. */
  readonly signal: AbortSignal;
  readonly headers?: Readonly<Record<string, string>>;
  /** With a form the request is a POST, and without one a GET. */
  readonly form?: URLSearchParams;
}

export interface JsonAnswer {
  readonly status: number;
  /** Empty when the body is not a JSON object. */
  readonly json: Readonly<Record<string, unknown>>;
}

/** It follows no redirect, so that a client's secret goes only to the configured URL. */
export async function requestJson(
  url: string,
  { tls, timeoutMs, signal, headers, form }: JsonRequest,
): Promise<JsonAnswer> {
  const types = { accept: 'application/json', ...(form && { 'content-type': 'application/x-www-form-urlencoded' }) };
  const { status, body } = await requestOnce({
    url,
    settings: { tls, headers: { ...types, ...headers } },
    timeoutMs,
    signal,
    maxBytes: MAX_ANSWER_BYTES,
    ...(form && { method: 'POST', body: String(form) }),
  });
  return { status, json: { ...parseJson(body) } };
}
