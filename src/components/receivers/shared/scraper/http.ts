import type { ClientRequest } from 'node:http';
import type { ClientAuth } from '../../../../contract/auth.ts';
import type { Context } from '../../../../contract/runtime.ts';
import { type Cancellable, HttpClient } from '../../../../net/http/client.ts';
import type { HttpAnswer } from '../../../../net/status.ts';
import { NO_METADATA } from '../../../../otlp/batch.ts';
import type { HttpScrapeConfig } from './config.ts';
import { unlessAborted } from './scraper.ts';

const MAX_REDIRECTS = 10;
const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const ONE_USE = { disable_keep_alives: true, max_conns_per_host: 0, idle_conn_timeout: 0 };

export interface Question {
  readonly url: string;
  readonly method: string;
  readonly body?: string;
  /** The rest of a longer answer is not read. */
  readonly maxBytes: number;
  /** Called for the first request and for each redirect. */
  watch?(request: ClientRequest): void;
}

export async function ask(
  question: Question,
  config: HttpScrapeConfig,
  context: Context,
  signal: AbortSignal,
): Promise<HttpAnswer> {
  const auth = config.auth && context.extension<ClientAuth>(config.auth.authenticator);
  const editHeaders = auth && (await unlessAborted(signal, Promise.resolve(auth.authorize(NO_METADATA))));
  const home = new URL(question.url).origin;
  let { url, method, body } = question;
  for (let redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
    signal.throwIfAborted();
    const isHome = new URL(url).origin === home;
    const settings = { ...config, ...ONE_USE, headers: isHome ? config.headers : {} };
    const client = new HttpClient(url, settings, question.maxBytes);
    const owner: Cancellable = {
      onCancel: undefined,
      isCancelled: false,
      onRequest: question.watch,
      ...(isHome && { editHeaders }),
    };
    const answer = await unlessAborted(signal, client.post({}, body ? [Buffer.from(body)] : [], owner, method)).finally(
      () => {
        owner.onCancel?.();
        client.close();
      },
    );
    const { location } = answer.headers;
    if (!config.follow_redirects || !REDIRECTS.has(answer.status) || typeof location !== 'string') return answer;
    url = URL.canParse(location, url) ? new URL(location, url).href : '';
    if (!/^https?:/.test(url)) throw new Error('it redirects to something that is no HTTP URL');
    if (answer.status < 307) [method, body] = [method === 'HEAD' ? method : 'GET', undefined];
  }
  throw new Error(`it redirects more than ${MAX_REDIRECTS} times`);
}
