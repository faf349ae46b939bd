// Keeps a copy of one Kubernetes collection: a list, then a watch that resumes where it was dropped.

import type { IncomingMessage } from 'node:http';
import { backoffMs } from '../../base/backoff.ts';
import type { Clock, Timer } from '../../base/clock.ts';
import { hasCode, messageOf } from '../../base/errors.ts';
import { HttpTimeoutError, openStream } from '../../net/http/request-once.ts';
import type { Connection } from './connection.ts';

export interface KubernetesObject {
  readonly metadata: { readonly name: string; readonly namespace?: string; readonly resourceVersion: string };
}

export interface WatchOptions<T> {
  readonly path: string;
  readonly query: Readonly<Record<string, string>>;
  readonly timeoutMs: number;
  /** Reduces an object to the part that is kept. Without it, the whole object is kept. */
  digest?(object: KubernetesObject): T;
  /** Gets the whole collection after each change. */
  changed(objects: T[]): void;
  failed(reason: string): void;
}

const PAGE_OBJECTS = 500;
const MAX_JSON_CHARS = 64 * 1024 * 1024;
/** The server ends a watch after this, so one that stays silent for longer is dead. */
const WATCH_SECONDS = 300;
const RETRY = { initialInterval: 200, maxInterval: 30_000, randomizationFactor: 0.5 };
const GONE = 410;
const TIMED_OUT = 'the Kubernetes API did not answer in time';

class ApiError extends Error {
  readonly code: number;

  constructor(code: number, message: unknown) {
    super(`the Kubernetes API answered ${code}: ${String(message ?? '').slice(0, 300)}`);
    this.code = code;
  }
}

function appendBounded(earlier: string, chunk: string): string {
  if (earlier.length > MAX_JSON_CHARS) throw new Error('the Kubernetes API sent an object of more than 64 MiB');
  return earlier + chunk;
}

async function textOf(response: IncomingMessage): Promise<string> {
  let text = '';
  for await (const chunk of response) text = appendBounded(text, chunk);
  return text;
}

const keyOf = ({ metadata }: KubernetesObject): string => `${metadata.namespace}/${metadata.name}`;

export class Watch<T extends KubernetesObject> {
  readonly #connection: Connection;
  readonly #clock: Clock;
  readonly #options: WatchOptions<T>;
  #objects = new Map<string, T>();
  /** The resource version at which the watch resumes. Undefined when a list is needed first. */
  #version: string | undefined;
  #failures = 0;
  #hasFailed = false;
  #timer: Timer | undefined;
  readonly #stopping = new AbortController();

  constructor(connection: Connection, clock: Clock, options: WatchOptions<T>) {
    this.#connection = connection;
    this.#clock = clock;
    this.#options = options;
  }

  /** `tried` is called when the first list has come or failed. */
  start(tried: () => void): void {
    void this.#run(tried);
  }

  stop(): void {
    this.#timer?.cancel();
    this.#stopping.abort();
  }

  get #isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  async #run(listed: () => void): Promise<void> {
    try {
      if (this.#version === undefined) await this.#list();
      listed();
      await this.#watch();
    } catch (error) {
      if (this.#isStopped) return;
      if (error instanceof ApiError && error.code === GONE) this.#version = undefined;
      else {
        this.#hasFailed = true;
        this.#options.failed(error instanceof HttpTimeoutError ? TIMED_OUT : messageOf(error));
      }
      listed();
    }
    if (this.#isStopped) return;
    this.#timer = this.#clock.after(
      backoffMs(RETRY, ++this.#failures, this.#clock.random()),
      () => void this.#run(() => {}),
    );
  }

  async #list(): Promise<void> {
    const objects = new Map<string, T>();
    let page: { items: T[] | null; metadata: { resourceVersion: string; continue?: string } } | undefined;
    do {
      const rest = page?.metadata.continue;
      const response = await this.#get({ limit: String(PAGE_OBJECTS), ...(rest && { continue: rest }) });
      page = JSON.parse(await textOf(response)) as NonNullable<typeof page>;
      for (const object of page.items ?? []) objects.set(keyOf(object), this.#kept(object));
    } while (page.metadata.continue);
    this.#objects = objects;
    this.#version = page.metadata.resourceVersion;
    this.#notify();
  }

  async #watch(): Promise<void> {
    const startedAt = this.#clock.now();
    const response = await this.#get({
      watch: 'true',
      resourceVersion: this.#version as string,
      allowWatchBookmarks: 'true',
      timeoutSeconds: String(WATCH_SECONDS),
    });
    response.setTimeout(WATCH_SECONDS * 1000 + this.#options.timeoutMs);
    if (this.#hasFailed) this.#notify();
    let unfinished = '';
    try {
      for await (const chunk of response) {
        const lines = (chunk as string).split('\n');
        lines[0] = appendBounded(unfinished, lines[0]);
        unfinished = lines.pop() as string;
        const changes = lines.filter((line) => line.trim() !== '' && this.#apply(JSON.parse(line)));
        if (changes.length > 0) this.#notify();
      }
    } catch (error) {
      // Load balancers in front of the API routinely drop long connections, with a reset or in silence.
      if (!hasCode(error, 'ECONNRESET') && !(error instanceof HttpTimeoutError)) throw error;
    } finally {
      if (this.#clock.now() - startedAt > RETRY.maxInterval) this.#failures = 0;
    }
  }

  /** Applies one watch event, and returns whether the collection changed. */
  #apply({ type, object }: { type: string; object: T & { code: number; message?: string } }): boolean {
    if (type === 'ERROR') throw new ApiError(object.code, object.message);
    this.#version = object.metadata.resourceVersion;
    this.#failures = 0;
    if (type === 'DELETED') this.#objects.delete(keyOf(object));
    else if (type !== 'BOOKMARK') this.#objects.set(keyOf(object), this.#kept(object));
    return type !== 'BOOKMARK';
  }

  #kept(object: T): T {
    return this.#options.digest?.(object) ?? object;
  }

  #notify(): void {
    this.#hasFailed = false;
    if (!this.#isStopped) this.#options.changed([...this.#objects.values()]);
  }

  async #get(query: Readonly<Record<string, string>>): Promise<IncomingMessage> {
    const { path, timeoutMs } = this.#options;
    const { token, tls } = await this.#connection.credentials(this.#stopping.signal);
    const search = new URLSearchParams({ ...this.#options.query, ...query });
    const url = `${this.#connection.server.replace(/\/$/, '')}${path}?${search}`;
    const headers: Record<string, string> = token ? { authorization: `Bearer ${token}` } : {};
    const settings = { headers, tlsOptions: tls, ignoresProxyEnvironment: true };
    const response = await openStream({ url, settings, timeoutMs, signal: this.#stopping.signal });
    response.setTimeout(timeoutMs, () => response.destroy(new HttpTimeoutError(TIMED_OUT)));
    response.setEncoding('utf8');
    if (response.statusCode === 200) return response;
    const text = await textOf(response);
    throw new ApiError(response.statusCode ?? 0, text.startsWith('{') ? JSON.parse(text).message : text);
  }
}
