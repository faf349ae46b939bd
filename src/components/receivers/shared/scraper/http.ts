// One HTTP request of a scrape, with the receiver's TLS, proxy, headers and authenticator.
import type { ClientAuth } from '../../../../contract/auth.ts';
import type { Context } from '../../../../contract/runtime.ts';
import type { BufferedAnswer } from '../../../../net/http/client.ts';
import { requestOnce, type SingleRequest } from '../../../../net/http/request-once.ts';
import { NO_METADATA } from '../../../../otlp/batch.ts';
import type { HttpScrapeConfig } from './config.ts';
import { unlessAborted } from './scraper.ts';

const MAX_REDIRECTS = 10;

export type ScrapeRequest = Pick<SingleRequest, 'url' | 'method' | 'body' | 'maxBytes' | 'onRequest'>;

export async function scrapeHttp(
  request: ScrapeRequest,
  config: HttpScrapeConfig,
  context: Context,
  signal: AbortSignal,
): Promise<BufferedAnswer> {
  const auth = config.auth && context.extension<ClientAuth>(config.auth.authenticator);
  const editHeaders = auth && (await unlessAborted(signal, Promise.resolve(auth.authorize(NO_METADATA))));
  const { tls, headers, proxy_url } = config;
  const maxRedirects = config.follow_redirects ? MAX_REDIRECTS : 0;
  return requestOnce({ ...request, settings: { tls, headers, proxy_url }, editHeaders, maxRedirects, signal });
}
