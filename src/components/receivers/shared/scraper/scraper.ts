// Runs a scrape on a timer, one at a time, and passes on what it found.

import type { Timer } from '../../../../base/clock.ts';
import { messageOf } from '../../../../base/errors.ts';
import type { Receiver, ReceiverContext } from '../../../../contract/runtime.ts';
import { NO_METADATA } from '../../../../otlp/batch.ts';
import type { Refusal } from '../../../../otlp/refusal.ts';
import type { Catalogue } from './catalogue.ts';
import type { ScraperConfig } from './config.ts';
import { Points } from './points.ts';

export interface Scrape<Name extends string> {
  readonly type: string;
  readonly catalogue: Catalogue<Name>;
  /** Runs one scrape. It must end soon after `signal` aborts: at the timeout, or when the receiver stops. */
  run(points: Points<Name>, signal: AbortSignal): Promise<void>;
}

export function scraper<Name extends string>(
  config: ScraperConfig,
  context: ReceiverContext,
  scrape: Scrape<Name>,
): Receiver {
  const { clock, log, metrics } = context;
  const output = context.output('');
  const counter = (name: string) => metrics.counter(name, { receiver: context.id, scraper: scrape.type });
  const scraped = counter('otelcol_scraper_scraped_metric_points');
  const errored = counter('otelcol_scraper_errored_metric_points');
  const failed = counter('sluice_scraper_failed_scrapes');
  const timeoutMs = config.timeout || config.collection_interval;
  const startedAt = clock.now();
  let timer: Timer | undefined;
  let current: AbortController | undefined;
  let isStopped = false;

  function passOn(points: Points<Name>, now: number): void {
    scraped.value += points.count;
    errored.value += points.unreadable.length;
    if (points.unreadable.length > 0) log.warn('A scraped value is not a number', { metric: points.unreadable[0] });
    if (points.count === 0) return;
    const bytes = points.encode(`sluice/receiver/${scrape.type}`, now);
    const settled = (refusal: Refusal | undefined): void => {
      if (refusal) log.warn('A scrape was not stored', { reason: refusal.message });
    };
    context.withAck({ settled }, (ack) =>
      output.consume({ signal: 'metrics', bytes, items: points.count, metadata: NO_METADATA, ack }),
    );
  }

  async function scrapeOnce(): Promise<void> {
    const controller = new AbortController();
    const now = clock.now();
    current = controller;
    timer = clock.after(timeoutMs, () => controller.abort(new Error(`no answer within ${timeoutMs} ms`)));
    try {
      const points = new Points(scrape.catalogue, config.metrics, startedAt);
      await scrape.run(points, controller.signal);
      if (!isStopped) passOn(points, now);
    } catch (error) {
      if (isStopped) return;
      failed.value++;
      log.warn('A scrape failed', { reason: messageOf(error) });
    }
    timer.cancel();
    const tookMs = Math.max(0, clock.now() - now);
    if (!isStopped) timer = clock.after(config.collection_interval - tookMs, scrapeOnce);
  }

  return {
    start() {
      timer = clock.after(config.initial_delay, scrapeOnce);
    },
    stop() {
      isStopped = true;
      timer?.cancel();
      current?.abort();
    },
  };
}

/** Settles as `work` does, or rejects as soon as `signal` aborts. */
export function unlessAborted<T>(signal: AbortSignal, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener('abort', abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
  });
}
