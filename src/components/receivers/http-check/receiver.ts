import { setMaxListeners } from 'node:events';
import type { PeerCertificate } from 'node:tls';
import { messageOf } from '../../../base/errors.ts';
import type { CreateReceiver, ReceiverContext } from '../../../contract/runtime.ts';
import { scrapeHttp } from '../shared/scraper/http.ts';
import type { Attributes, Points } from '../shared/scraper/points.ts';
import { scraper } from '../shared/scraper/scraper.ts';
import type { Config, Target } from './definition.ts';
import { METRICS, type MetricName } from './metrics.ts';
import { Stopwatch } from './stopwatch.ts';
import { type BodyTest, testsOf } from './validations.ts';

const MAX_BODY_BYTES = 4 * 1024 * 1024;

interface Check {
  readonly url: string;
  readonly target: Target;
  readonly tests: readonly BodyTest[];
}

type Add = (name: MetricName, value: number, attributes?: Attributes) => void;

function withContentType(target: Target): Target {
  const { body, auto_content_type, headers } = target;
  if (!body || !auto_content_type) return target;
  const type = /^\s*[{[]/.test(body)
    ? 'application/json'
    : body.includes('=')
      ? 'application/x-www-form-urlencoded'
      : 'text/plain';
  return { ...target, headers: { 'content-type': type, ...headers } };
}

function addCertificate(add: Add, { valid_to, issuer, subject, subjectaltname }: PeerCertificate, now: number): void {
  const issuerParts = Object.entries(issuer ?? {}).map(([key, value]) => `${key}=${value}`);
  add('httpcheck.tls.cert_remaining', Math.floor((Date.parse(valid_to) - now) / 1000), {
    'http.tls.issuer': issuerParts.reverse().join(','),
    'http.tls.cn': String(subject?.CN ?? ''),
    'http.tls.san': subjectaltname?.split(', ').map((name) => name.replace(/^[^:]*:/, '')) ?? [],
  });
}

function addValidations(add: Add, tests: readonly BodyTest[], body: Buffer): void {
  const results = tests.map((test) => ({ type: test.type, outcome: test.passes(body) ? 'passed' : 'failed' }) as const);
  for (const type of new Set(tests.map((test) => test.type))) {
    for (const outcome of ['passed', 'failed'] as const) {
      const { length } = results.filter((each) => each.type === type && each.outcome === outcome);
      if (length > 0) add(`httpcheck.validation.${outcome}`, length, { 'validation.type': type });
    }
  }
}

async function run(
  { url, target, tests }: Check,
  points: Points<MetricName>,
  context: ReceiverContext,
  signal: AbortSignal,
): Promise<void> {
  const shownUrl = url.replace(/^(\w+:\/\/)[^/]*@/, '$1');
  const add: Add = (name, value, attributes) => points.add(name, value, { 'http.url': shownUrl, ...attributes });
  const own = new AbortController();
  const abort = (): void => own.abort(signal.reason ?? new Error(`no answer within ${target.timeout} ms`));
  const timer = target.timeout > 0 ? context.clock.after(target.timeout, abort) : undefined;
  signal.addEventListener('abort', abort);
  const stopwatch = new Stopwatch();
  let status = 0;
  try {
    const request = {
      url,
      method: target.method,
      body: target.body,
      maxBytes: MAX_BODY_BYTES,
      onRequest: stopwatch.watch.bind(stopwatch),
    };
    const answer = await scrapeHttp(request, target, context, own.signal);
    const isTooLarge = answer.body.length > MAX_BODY_BYTES;
    status = answer.status;
    if (stopwatch.certificate?.valid_to) addCertificate(add, stopwatch.certificate, context.clock.now());
    if (isTooLarge && tests.length > 0) throw new Error('the body is larger than 4 MiB, so it was not validated');
    if (!isTooLarge && !stopwatch.response?.complete) throw new Error('the connection ended within the body');
    add(
      'httpcheck.response.size',
      isTooLarge ? Number(answer.headers['content-length'] ?? MAX_BODY_BYTES) : answer.body.length,
    );
    addValidations(add, tests, answer.body);
  } catch (error) {
    add('httpcheck.error', 1, { 'error.message': messageOf(error) });
  }
  timer?.cancel();
  add('httpcheck.duration', stopwatch.durationMs);
  for (const [phase, ms] of stopwatch.phases)
    add(phase, ms, phase.includes('connection') ? { 'network.transport': 'tcp' } : {});
  for (const digit of [1, 2, 3, 4, 5]) {
    const attributes = { 'http.status_code': status, 'http.method': target.method, 'http.status_class': `${digit}xx` };
    add('httpcheck.status', Number(Math.floor(status / 100) === digit), attributes);
  }
}

export const create: CreateReceiver<Config> = (config, context) => {
  const checks = config.targets.map(withContentType).flatMap((target): Check[] => {
    const tests = target.validations.flatMap(testsOf);
    return [...new Set([target.endpoint ?? [], target.endpoints].flat())].map((url) => ({ url, target, tests }));
  });
  return scraper(config, context, {
    type: 'http_check',
    catalogue: METRICS,
    async run(points, signal) {
      setMaxListeners(checks.length, signal);
      await Promise.all(checks.map((check) => run(check, points, context, signal)));
    },
  });
};
