// Confines a hint to its own pod. A hint may not name another address, or use the gateway's files, environment
// variables or credentials.
import { parseDocument, visit } from 'yaml';
import { annotationsOf } from '../../../config/annotations.ts';
import { isMap, type Tree } from '../../../config/document.ts';
import type { ReceiverDefinition } from '../../../contract/definition.ts';
import type { Endpoint } from '../../../contract/discovery.ts';
import { tokensOf } from '../../../languages/expr/tokens.ts';
import type { Config as FileLog } from '../file-log/definition.ts';
import type { Config as HttpCheck } from '../http-check/definition.ts';
import type { Config as Nginx } from '../nginx/definition.ts';
import type { Config as Redis } from '../redis/definition.ts';
import type { HttpScrapeConfig, ScraperConfig } from '../shared/scraper/config.ts';
import { sourcesIn } from './expressions.ts';

const MIN_SCRAPE_INTERVAL_MS = 1000;
const MIN_POLL_INTERVAL_MS = 100;
const MAX_URLS = 16;
const MAX_VALIDATIONS = 16;
const MAX_TOKENS = 200;
const MAX_LOG_BYTES = 16 * 1024 * 1024;
const NOT_FOR_HINTS = new Set(['include', 'delete_after_read', 'proxy_url']);
/** A call of Expr's `env`, where a comment may come before the bracket. */
const READS_VARIABLE = /\benv\s*(\(|\/[*/])/;

/** The names that may come before an opening bracket. None of these functions returns much more data than it takes. */
const CHEAP = /^(string|int|lower|upper|len|and|or|not|in|if|contains|startsWith|endsWith)$/;
const COSTLY = new Set(['let', '..', '**', '^', 'matches']);

function refuse(what: string): never {
  throw new Error(`a hint cannot ${what}`);
}

/** Refuses YAML aliases. With them, a short text can expand to fill the worker's memory before it can be measured. */
export function checkAliases(yaml: string): void {
  if (yaml.includes('*')) visit(parseDocument(yaml), { Alias: () => refuse('use YAML aliases') });
}

function expressionsIn(value: unknown): string[] {
  if (Array.isArray(value) || isMap(value)) return Object.values(value).flatMap(expressionsIn);
  return typeof value === 'string' ? sourcesIn(value) : [];
}

/**
 * Limits the expressions between backticks. They run on the worker that all receivers share, and one token can stand
 * for all of a pod's data.
 */
export function checkBackticks(keys: Tree): void {
  const tokens = expressionsIn(keys).flatMap(tokensOf);
  if (tokens.length > MAX_TOKENS) refuse(`have more than ${MAX_TOKENS} tokens between backticks`);
  for (const [index, { kind, text }] of tokens.entries()) {
    const isCall = kind === 'name' && tokens[index + 1].text === '(';
    if (COSTLY.has(text) || (isCall && !CHEAP.test(text))) refuse(`use ${text} between backticks`);
  }
}

/** Checks the keys that the hint itself sets, before defaults are added. */
export function checkKeys({ schema }: ReceiverDefinition, keys: Tree, maxChars: number): void {
  let chars = 0;
  const check = (value: unknown): void => {
    chars += typeof value === 'string' ? value.length + 1 : 1;
    if (chars > maxChars) refuse(`grow past ${maxChars} characters`);
    if (typeof value === 'string' && READS_VARIABLE.test(value)) refuse("read the gateway's environment");
    if (Array.isArray(value) || isMap(value)) Object.values(value).forEach(check);
  };
  check(keys);
  for (const key of Object.keys(keys)) if (NOT_FOR_HINTS.has(key)) refuse(`set ${key}`);
  if (annotationsOf(schema, keys, []).some(({ extension }) => extension)) refuse("use the gateway's extensions");
}

function checkScraper({ collection_interval }: ScraperConfig): void {
  if (collection_interval < MIN_SCRAPE_INTERVAL_MS) refuse('scrape more often than once a second');
}

function checkTls({ ca_file, cert_file, key_file }: HttpScrapeConfig['tls']): void {
  if (ca_file || cert_file || key_file) refuse("read the gateway's files");
}

/**
 * Confines an HTTP scraper. URLs are compared as the client will parse them. Redirects are turned off, so that the pod
 * cannot send the client to another address.
 */
function confineHttp<T extends HttpScrapeConfig>(config: T, urls: readonly string[], { target }: Endpoint): T {
  checkTls(config.tls);
  if (config.proxy_url) refuse('set proxy_url');
  for (const { protocol, host } of urls.map((url) => new URL(url)))
    if (host !== new URL(`${protocol}//${target}`).host) refuse(`target anything but its own port, ${target}`);
  return { ...config, follow_redirects: false };
}

/**
 * For each scraper, a function that confines its validated config. A hint can start only these scrapers, since all the
 * keys in which they take an address are known here.
 */
const SCRAPERS: Readonly<Record<string, (config: never, endpoint: Endpoint) => ScraperConfig>> = {
  nginx: (config: Nginx, endpoint) => confineHttp(config, [config.endpoint], endpoint),
  redis(config: Redis, { target }) {
    checkTls(config.tls);
    if (config.transport !== 'tcp' || config.endpoint !== target) refuse(`target anything but its own port, ${target}`);
    return config;
  },
  http_check(config: HttpCheck, endpoint): HttpCheck {
    const urlsOf = (each: HttpCheck['targets'][number]): string[] => [each.endpoint ?? [], each.endpoints].flat();
    if (config.targets.flatMap(urlsOf).length > MAX_URLS) refuse(`check more than ${MAX_URLS} URLs`);
    if (config.targets.flatMap((each) => urlsOf(each).flatMap(() => each.validations)).length > MAX_VALIDATIONS)
      refuse(`run more than ${MAX_VALIDATIONS} validations`);
    return { ...config, targets: config.targets.map((each) => confineHttp(each, urlsOf(each), endpoint)) };
  },
};

export const HINTABLE: readonly string[] = Object.keys(SCRAPERS);

/** Returns a validated config with a hint's limits applied, or throws. `include` is already the container's files. */
export function confined(type: string, config: unknown, endpoint: Endpoint): unknown {
  if (type !== 'file_log') {
    checkScraper(config as ScraperConfig);
    return SCRAPERS[type](config as never, endpoint);
  }
  const { poll_interval, max_log_size } = config as FileLog;
  if (poll_interval < MIN_POLL_INTERVAL_MS) refuse('poll more often than every 100ms');
  if (max_log_size > MAX_LOG_BYTES) refuse('set max_log_size above 16MiB');
  return config;
}
