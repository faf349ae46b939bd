// Cross-origin resource sharing (CORS), which lets a page in a browser send to a listener.
import type { HttpServerConfig } from '../../config/network/server.ts';
import type { Exchange, Headers } from './engine.ts';

type CorsConfig = NonNullable<HttpServerConfig['cors']>;

const ALWAYS_ALLOWED = ['accept', 'accept-language', 'content-language', 'content-type', 'content-encoding', 'origin'];

function matches(pattern: string, origin: string): boolean {
  const star = pattern.indexOf('*');
  if (star < 0) return pattern === origin;
  return (
    origin.length >= pattern.length - 1 &&
    origin.startsWith(pattern.slice(0, star)) &&
    origin.endsWith(pattern.slice(star + 1))
  );
}

export const isPreflight = (exchange: Exchange): boolean =>
  exchange.method === 'OPTIONS' && exchange.header('access-control-request-method') !== '';

/** The headers that tell a browser what its page may do. A request that is not allowed gets only `Vary`. */
export function corsHeaders(cors: CorsConfig, exchange: Exchange): Headers {
  const origin = exchange.header('origin');
  const preflight = isPreflight(exchange);
  const vary = { vary: preflight ? 'Origin, Access-Control-Request-Method, Access-Control-Request-Headers' : 'Origin' };
  if (
    !/^[\x21-\x7e]+$/.test(origin) ||
    !cors.allowed_origins.some((pattern) => matches(pattern.toLowerCase(), origin.toLowerCase()))
  )
    return vary;

  // Any page may send, but only named origins may do so with the user's cookies.
  const granted: Headers = cors.allowed_origins.includes('*')
    ? { ...vary, 'access-control-allow-origin': '*' }
    : { ...vary, 'access-control-allow-origin': origin, 'access-control-allow-credentials': 'true' };
  if (!preflight)
    return cors.exposed_headers.length > 0
      ? { ...granted, 'access-control-expose-headers': cors.exposed_headers.join(', ') }
      : granted;

  const allowed = [
    ...ALWAYS_ALLOWED,
    ...(cors.allowed_headers.length > 0 ? cors.allowed_headers : ['x-requested-with']),
  ].map((name) => name.toLowerCase());
  const asked =
    exchange
      .header('access-control-request-headers')
      .toLowerCase()
      .match(/[^,\s]+/g) ?? [];
  const isAllowed = (name: string): boolean =>
    allowed.includes(name) || (allowed.includes('*') && /^[\x21-\x7e]+$/.test(name));
  if (exchange.header('access-control-request-method') !== 'POST' || !asked.every(isAllowed)) return vary;
  return {
    ...granted,
    'access-control-allow-methods': 'POST',
    ...(asked.length > 0 && { 'access-control-allow-headers': asked.join(', ') }),
    ...(cors.max_age > 0 && { 'access-control-max-age': String(cors.max_age) }),
  };
}
