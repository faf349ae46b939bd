// Applies a receiver's `HttpDialect`: the status codes, error bodies and headers of a protocol other than OTLP, such as
// Splunk HEC. A dialect is plain data, since the listener runs on another thread than the receiver.
import { createHash, timingSafeEqual } from 'node:crypto';
import { CLIENT_ADDRESS, reportAuthFailure, unauthenticated } from '../../contract/auth.ts';
import { type Answer, type HttpDialect, isRefusal } from '../../contract/listener.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Ingress } from '../ingress.ts';
import { httpStatusOf, JSON_TYPE } from '../status.ts';
import type { Exchange, Headers } from './engine.ts';

const TEXT = 'text/plain; charset=utf-8';

const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();

export function respondInDialect(
  dialect: HttpDialect,
  exchange: Exchange,
  extra: Headers | undefined,
  answer: Answer,
): void {
  const { errorCodes, successStatus } = dialect;
  const headers = { ...extra, 'content-type': errorCodes ? JSON_TYPE : TEXT };
  if (!isRefusal(answer)) {
    exchange.respond(answer?.status ?? successStatus, headers, answer?.body ?? '');
    return;
  }
  const { message, retryAfterMs } = answer;
  const status = httpStatusOf(answer);
  exchange.respond(
    status,
    retryAfterMs === undefined ? headers : { ...headers, 'retry-after': String(Math.ceil(retryAfterMs / 1000)) },
    errorCodes ? JSON.stringify({ text: message, code: errorCodes[status] ?? errorCodes[500] }) : `${message}\n`,
  );
}

/**
 * Makes a function that answers health checks and refuses a request without the required header. True means it
 * answered.
 */
export function precheckFor(
  dialect: HttpDialect,
  ingress: Ingress,
): (exchange: Exchange, extra: Headers | undefined) => boolean {
  const { health, requiredHeader: required } = dialect;
  const digest = digestOf(required?.value ?? '');
  return (exchange, extra) => {
    if (health?.paths.includes(exchange.path)) {
      const isHealthy = ingress.isReady() && !ingress.refusal();
      const body = exchange.method === 'HEAD' ? '' : isHealthy ? health.well : health.unwell;
      exchange.respond(isHealthy ? 200 : 503, { ...extra, 'content-type': JSON_TYPE }, body);
      return true;
    }
    if (!required || timingSafeEqual(digest, digestOf(exchange.header(required.name)))) return false;
    const refusal = unauthenticated(`the ${required.name} header is missing or has another value`);
    reportAuthFailure(ingress, refusal, exchange.client());
    respondInDialect(dialect, exchange, extra, refusal);
    return true;
  };
}

/** The headers that the receiver may see. `credential` names the header that the authenticator reads. */
export function headersFor(dialect: HttpDialect, exchange: Exchange, credential: string | undefined): Metadata {
  const { headers: wanted, requiredHeader } = dialect;
  if (wanted !== 'all') return Object.fromEntries(wanted.map((name) => [name, exchange.header(name)]));
  const isWithheld = (name: string): boolean =>
    name === credential || name === requiredHeader?.name || name === CLIENT_ADDRESS;
  return Object.fromEntries(Object.entries(exchange.headers()).filter(([name]) => !isWithheld(name)));
}
