import type { ClientTls } from '../../config/network/tls.ts';
import { type Cancellable, HttpClient } from './client.ts';

const MAX_ANSWER_BYTES = 1024 * 1024;
const ONCE = { headers: {}, disable_keep_alives: true, max_conns_per_host: 0, idle_conn_timeout: 0 };

export interface Question {
  readonly tls: ClientTls;
  readonly timeoutMs: number;
  readonly headers?: Readonly<Record<string, string>>;
  /** With it the request is a POST. */
  readonly form?: URLSearchParams;
}

/** One request to an identity provider. An answer that is not a JSON object counts as an empty one. */
export async function askJson(
  url: string,
  { tls, timeoutMs, headers, form }: Question,
): Promise<{ status: number; json: Readonly<Record<string, unknown>> }> {
  const client = new HttpClient(url, { ...ONCE, tls }, MAX_ANSWER_BYTES);
  const owner: Cancellable = { onCancel: undefined, isCancelled: false };
  let timer: NodeJS.Timeout | undefined;
  const late = new Promise<never>((_, reject) => {
    timer = setTimeout(
      () => reject(new Error(`no answer from ${new URL(url).host} within ${timeoutMs} ms`)),
      timeoutMs,
    );
  });
  const all = { accept: 'application/json', ...(form && { 'content-type': 'application/x-www-form-urlencoded' }) };
  const asking = client.post(
    { ...all, ...headers },
    form ? [Buffer.from(String(form))] : [],
    owner,
    form ? 'POST' : 'GET',
  );
  const { status, body } = await Promise.race([asking, late]).finally(() => {
    clearTimeout(timer);
    client.close();
  });
  try {
    return { status, json: { ...JSON.parse(body.toString()) } };
  } catch {
    return { status, json: {} };
  }
}
