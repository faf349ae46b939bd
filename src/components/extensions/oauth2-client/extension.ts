import { messageOf } from '../../../base/errors.ts';
import { type ClientAuth, type HeaderEdit, setHeader } from '../../../contract/auth.ts';
import { causeOfHttpStatus, SendError } from '../../../contract/failure-cause.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { clientTlsOptions } from '../../../net/tls/options.ts';
import { type JsonAnswer, requestJson } from '../shared/identity-provider.ts';
import { secretValue } from '../shared/secret-file.ts';
import type { Config } from './definition.ts';

const DEFAULT_TIMEOUT_MS = 10_000;
/** The wait after a failed try to renew a token that still works. */
const RENEW_AGAIN_MS = 5000;
/** The error codes of RFC 6749. Only these are logged, since any other text from the server might hold the secret. */
const ERROR_CODE = /^(invalid_(request|client|grant|scope)|unauthorized_client|unsupported_grant_type|access_denied)$/;

interface Token {
  readonly edit: HeaderEdit;
  renewAt: number;
  readonly expiresAt: number;
}

export const create: CreateExtension<Config, ClientAuth> = (config, context) => {
  const { clock, log, status } = context;
  const id = secretValue(config.client_id, config.client_id_file, context);
  const secret = secretValue(config.client_secret, config.client_secret_file, context);
  // A file that cannot be read shows at start-up.
  clientTlsOptions(config.tls);
  let stopping = new AbortController();
  let token: Token | undefined;
  let fetching: Promise<Token> | undefined;

  function requestToken(isInHeader: boolean): Promise<JsonAnswer> {
    const form = new URLSearchParams({ grant_type: 'client_credentials' });
    if (config.scopes.length > 0) form.set('scope', config.scopes.join(' '));
    for (const [name, values] of Object.entries(config.endpoint_params)) {
      form.delete(name);
      for (const value of [values].flat()) form.append(name, value);
    }
    const headers: Record<string, string> = {};
    if (isInHeader) headers.authorization = `Basic ${btoa([id(), secret()].map(encodeURIComponent).join(':'))}`;
    else {
      form.set('client_id', id());
      form.set('client_secret', secret());
    }
    return requestJson(config.token_url, {
      tls: config.tls,
      timeoutMs: config.timeout || DEFAULT_TIMEOUT_MS,
      signal: stopping.signal,
      headers,
      form,
    });
  }

  async function fetchToken(): Promise<Token> {
    const requestedAt = clock.now();
    let answer = await requestToken(true);
    // Servers differ in where they want the client's credentials.
    if (answer.status >= 400 && answer.status <= 403) answer = await requestToken(false);
    const { access_token: value, expires_in: seconds, error } = answer.json;
    if (answer.status !== 200 || typeof value !== 'string' || !/^[\x21-\x7e]+$/.test(value))
      throw new SendError(
        `it answered ${answer.status} with ${ERROR_CODE.test(String(error)) ? error : 'no token'}`,
        causeOfHttpStatus(answer.status),
      );
    const lifeMs = Number(seconds) * 1000 || Number.POSITIVE_INFINITY;
    return {
      edit: setHeader('authorization', `Bearer ${value}`),
      renewAt: requestedAt + Math.max(lifeMs - config.expiry_buffer, lifeMs / 2),
      expiresAt: requestedAt + lifeMs,
    };
  }

  async function renew(): Promise<Token> {
    const { signal } = stopping;
    try {
      token = await fetchToken();
      status.clear('token');
      return token;
    } catch (error) {
      if (signal.aborted) throw error;
      const reason = `no token from ${new URL(config.token_url).host}: ${messageOf(error)}`;
      if (token) token.renewAt = clock.now() + RENEW_AGAIN_MS;
      status.fault('token', reason);
      log.warn('No token could be fetched', { reason });
      throw new Error(reason, { cause: error });
    } finally {
      fetching = undefined;
    }
  }

  return {
    // An exporter that a reload has removed may still ask for a token while it empties its queue.
    stop() {
      stopping.abort();
      stopping = new AbortController();
    },
    authorize() {
      const now = clock.now();
      if (token && now < Math.min(token.renewAt, token.expiresAt)) return token.edit;
      fetching ??= renew();
      if (!token || now >= token.expiresAt) return fetching.then(({ edit }) => edit);
      // The old token still works, so the request does not wait for the new one. `renew` reports its own failure.
      fetching.catch(() => {});
      return token.edit;
    },
    refused(edit) {
      if (token?.edit === edit) token = undefined;
      return true;
    },
  };
};
