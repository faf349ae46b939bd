// Turns the config's TLS and SASL keys into the client library's connection options.

import type { ConnectionOptions, SASLOptions } from '@platformatic/kafka';
import type { ClientAuth } from '../../contract/auth.ts';
import type { Context } from '../../contract/runtime.ts';
import { clientTlsOptions } from '../../net/tls/options.ts';
import { NO_METADATA } from '../../otlp/batch.ts';
import type { ClientConfig } from './config.ts';

const MAX_REQUESTS_IN_FLIGHT = 16;

function bearerLogin(source: ClientAuth): SASLOptions {
  return {
    mechanism: 'OAUTHBEARER',
    async token() {
      const headers: Record<string, unknown> = {};
      (await source.authorize(NO_METADATA))(headers);
      return String(Object.values(headers)[0] ?? '').replace(/^\S+ /, '');
    },
    // A broker refuses a token with an explanation instead of an error code.
    authBytesValidator: (bytes, done) =>
      done(bytes.length > 0 ? new Error(`the token was refused: ${bytes}`) : null, bytes),
  };
}

function loginOf({ sasl, plain_text }: ClientConfig['auth'], context: Context): SASLOptions | undefined {
  if (sasl?.oauthbearer_token_source) return bearerLogin(context.extension<ClientAuth>(sasl.oauthbearer_token_source));
  if (sasl) return { mechanism: sasl.mechanism, username: sasl.username, password: sasl.password };
  return plain_text && { ...plain_text, mechanism: 'PLAIN' };
}

export function connectionOptions(
  { auth, tls = auth.tls, dial_timeout }: ClientConfig,
  context: Context,
): ConnectionOptions {
  const isPlain = !tls || (tls.insecure && !tls.ca_file && !tls.ca_pem);
  return {
    connectTimeout: dial_timeout,
    maxInflights: MAX_REQUESTS_IN_FLIGHT,
    tls: isPlain ? undefined : clientTlsOptions(tls),
    sasl: loginOf(auth, context),
  };
}
