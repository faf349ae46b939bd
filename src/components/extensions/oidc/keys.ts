// Gets an issuer's public keys, from a file or by OpenID Connect discovery, and keeps them up to date.
import { createLocalJWKSet, errors, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose';
import { messageOf } from '../../../base/errors.ts';
import { pause } from '../../../base/wait.ts';
import type { Context } from '../../../contract/runtime.ts';
import { clientTlsOptions } from '../../../net/tls/options.ts';
import { requestJson } from '../shared/identity-provider.ts';
import { secretFile } from '../shared/secret-file.ts';
import type { Config } from './definition.ts';

export type Provider = Config['providers'][number];

const TIMEOUT_MS = 5000;
/** A token with an unknown key causes a refresh. Anyone can send one, so refreshes are at least this far apart. */
const MIN_REFRESH_MS = 1000;
const MAX_AGE_MS = 600_000;

/** The issuer's keys are not available, so the token cannot be checked. It may still be valid. */
export class KeysUnavailableError extends Error {}

function parseKeys(text: string): JWTVerifyGetKey {
  try {
    return createLocalJWKSet(JSON.parse(text));
  } catch {
    throw new Error('it is not a JSON Web Key Set');
  }
}

async function fetchKeys({ issuer_url: issuer, tls }: Provider, signal: AbortSignal): Promise<JWTVerifyGetKey> {
  const get = async (url: string): Promise<Readonly<Record<string, unknown>>> => {
    const { status, json } = await requestJson(url, { tls, timeoutMs: TIMEOUT_MS, signal });
    if (status !== 200) throw new Error(`${url} answered ${status}`);
    return json;
  };
  const about = await get(`${issuer.replace(/\/$/, '')}/.well-known/openid-configuration`);
  if (about.issuer !== issuer) throw new Error(`it calls itself "${String(about.issuer).slice(0, 200)}"`);
  const url = String(about.jwks_uri);
  if (!(issuer.startsWith('https:') ? /^https:/ : /^https?:/).test(url)) throw new Error('it has no safe jwks_uri');
  return createLocalJWKSet((await get(url)) as unknown as JSONWebKeySet);
}

/** An issuer that is down does not keep the gateway from starting, and the keys last fetched stay in use. */
export function keysOf(provider: Provider, context: Context, stopping: AbortSignal): JWTVerifyGetKey {
  if (provider.public_keys_file) {
    const current = secretFile(provider.public_keys_file, context, parseKeys);
    return (header, token) => current()(header, token);
  }
  const { clock, log, status } = context;
  const issuer = provider.issuer_url;
  // A wrong issuer_ca_path is a mistake in the config, so it shows at start-up.
  clientTlsOptions(provider.tls);
  let keys: JWTVerifyGetKey | undefined;
  let isReachable = false;
  let requestedAt = 0;
  let refreshing: Promise<void> | undefined;

  async function reload(): Promise<void> {
    const waitMs = Math.min(MIN_REFRESH_MS, requestedAt + MIN_REFRESH_MS - clock.now());
    if (waitMs > 0) await pause(waitMs, stopping);
    requestedAt = clock.now();
    try {
      keys = await fetchKeys(provider, stopping);
      isReachable = true;
      status.clear(issuer);
    } catch (error) {
      isReachable = false;
      if (stopping.aborted) return;
      status.fault(issuer, `the keys of ${issuer} could not be fetched: ${messageOf(error)}`);
      log.warn("An issuer's keys could not be fetched", { issuer, error: messageOf(error) });
    }
    refreshing = undefined;
  }

  function refresh(): Promise<void> {
    refreshing ??= reload();
    return refreshing;
  }

  void refresh();
  return async (header, token) => {
    if (clock.now() - requestedAt > MAX_AGE_MS) void refresh();
    try {
      if (keys) return await keys(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
    }
    await refresh();
    if (!keys || !isReachable) throw new KeysUnavailableError("the issuer's keys could not be fetched");
    return keys(header, token);
  };
}
