import { setMaxListeners } from 'node:events';
import { decodeJwt, errors, type JWTPayload, jwtVerify } from 'jose';
import { afterScheme, identityKey, type ServerAuth, unauthenticated } from '../../../contract/auth.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import { AuthCache, type AuthCheck } from '../../../net/request/auth-cache.ts';
import type { Config } from './definition.ts';
import { KeysUnavailableError, keysOf, type Provider } from './keys.ts';

const ALGORITHMS = [...['RS', 'PS', 'ES'].flatMap((kind) => [256, 384, 512].map((bits) => kind + bits)), 'EdDSA'];
/** A token is checked again after this long, so that withdrawing a key takes effect before its tokens expire. */
const REMEMBER_MS = 60_000;
const CLOCK_SKEW_S = 30;

const refusal = (why: string): AuthCheck => ({ result: unauthenticated(`the token is not valid: ${why}`), until: 0 });

function accept(claims: JWTPayload, { username_claim = 'sub', groups_claim }: Provider): AuthCheck {
  const subject = claims[username_claim];
  if (typeof subject !== 'string' || subject === '') return refusal(`it has no "${username_claim}" claim`);
  const identity = { [identityKey('subject')]: subject };
  if (groups_claim) {
    if (claims[groups_claim] === undefined) return refusal(`it has no "${groups_claim}" claim`);
    identity[identityKey('membership')] = String(claims[groups_claim]);
  }
  for (const [name, value] of Object.entries(claims))
    if (typeof value === 'string') identity[identityKey(`claims.${name}`)] = value;
  const expiresAt = ((claims.exp as number) + CLOCK_SKEW_S) * 1000;
  return { result: { identity }, until: Math.min(expiresAt, Date.now() + REMEMBER_MS) };
}

export const create: CreateExtension<Config, ServerAuth> = ({ attribute, providers }, context) => {
  const missing = unauthenticated(`the ${attribute} header must have a Bearer token`);
  const stopping = new AbortController();
  setMaxListeners(0, stopping.signal);
  const byIssuer = new Map(
    providers.map((provider) => [provider.issuer_url, { provider, keys: keysOf(provider, context, stopping.signal) }]),
  );
  const cache = new AuthCache(async (token) => {
    try {
      const known = byIssuer.get(decodeJwt(token).iss ?? '');
      if (!known) return refusal('its issuer is not one of the providers');
      const { provider, keys } = known;
      const { payload } = await jwtVerify(token, keys, {
        issuer: provider.issuer_url,
        audience: provider.ignore_audience ? undefined : provider.audience,
        algorithms: ALGORITHMS,
        requiredClaims: ['exp'],
        clockTolerance: CLOCK_SKEW_S,
      });
      return accept(payload, provider);
    } catch (error) {
      if (error instanceof KeysUnavailableError) throw error;
      return refusal(error instanceof errors.JOSEError ? error.message.slice(0, 200) : 'it cannot be read');
    }
  });
  return {
    stop: () => stopping.abort(),
    header: attribute,
    challenge: 'Bearer',
    authenticate(credential) {
      const token = afterScheme('Bearer', credential);
      return token ? cache.of(token) : missing;
    },
  };
};
