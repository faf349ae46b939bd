// Pushes the gateway's own metrics by OTLP. A failed push is not retried, since the next one includes its counts.
import { systemClock } from '../../base/clock.ts';
import { attempt } from '../../contract/attempt.ts';
import { ExportRequest } from '../../contract/export-request.ts';
import type { Outcome } from '../../contract/outcome.ts';
import type { Exporter } from '../../contract/runtime.ts';
import { compressorFor } from '../../net/compression/codecs.ts';
import { GrpcClient } from '../../net/grpc/client.ts';
import { otlpGrpcSender } from '../../net/grpc/otlp-sender.ts';
import { HttpClient } from '../../net/http/client.ts';
import { JSON_TYPE, otlpHttpOutcome, PROTOBUF } from '../../net/status.ts';
import { NO_METADATA } from '../../otlp/batch.ts';
import { toJson } from '../../otlp/json/write.ts';
import type { PushConfig } from '../plan/telemetry-config.ts';
import type { MetricSource } from './metric-source.ts';
import { gainedSince, toOtlpMetrics } from './otlp-metrics.ts';

/** The timeout of the last push, so that a backend that is down does not hold up a shutdown or a reload. */
const LAST_PUSH_MS = 1000;

async function exporterFor(otlp: PushConfig['exporter']['otlp']): Promise<Exporter> {
  if (otlp.protocol === 'grpc') {
    const [client, send] = [new GrpcClient(otlp.target, otlp.client), await otlpGrpcSender(otlp.client)];
    return { send: (request) => send(client, request), stop: () => client.close() };
  }
  const { compression } = otlp.client;
  const [client, compressor] = [new HttpClient(otlp.target, otlp.client), await compressorFor(compression)];
  const headers = {
    'content-type': otlp.protocol === 'http/json' ? JSON_TYPE : PROTOBUF,
    ...(compression !== 'none' && { 'content-encoding': compression }),
  };
  return {
    send: async (request) =>
      otlpHttpOutcome('metrics', await client.post(headers, compressor.request(request), request)),
    stop: () => client.close(),
  };
}

export async function startPush(
  { interval, timeout, exporter: { otlp } }: PushConfig,
  source: MetricSource,
): Promise<() => Promise<void>> {
  const exporter = await exporterFor(otlp);
  // Deltas start from the present counts, since after a reload the previous reader has pushed the earlier ones.
  let lastPushed = otlp.isDelta ? { at: Date.now(), samples: await source.samples() } : undefined;
  let pushing: Promise<void> | undefined;
  let cancel: ((reason: string) => void) | undefined;

  async function push(timeoutMs: number): Promise<void> {
    const [samples, to] = [await source.samples(), Date.now()];
    const period = { from: lastPushed?.at ?? performance.timeOrigin, to, isDelta: otlp.isDelta };
    const data = toOtlpMetrics(
      lastPushed ? gainedSince(lastPushed.samples, samples) : samples,
      source.resource,
      period,
    );
    const request = new ExportRequest(
      { signal: 'metrics', items: samples.length, metadata: NO_METADATA, destination: '', timeoutMs },
      [otlp.protocol === 'http/json' ? toJson('metrics', data) : data],
    );
    const outcome = await new Promise<Outcome>((resolve) => {
      cancel = attempt(exporter, request, systemClock, resolve);
    });
    if (lastPushed && (outcome.kind === 'delivered' || outcome.kind === 'partial')) lastPushed = { at: to, samples };
    if (outcome.kind !== 'delivered')
      source.log.warn('Metrics could not be pushed; see service::telemetry::metrics::readers', {
        error: outcome.reason,
      });
  }

  const timer = setInterval(() => {
    pushing ??= push(Math.min(timeout, otlp.timeout || timeout)).finally(() => {
      pushing = undefined;
    });
  }, interval);
  return async () => {
    clearInterval(timer);
    const late = setTimeout(() => cancel?.('the reader is stopping'), LAST_PUSH_MS);
    await pushing;
    clearTimeout(late);
    await push(LAST_PUSH_MS);
    await exporter.stop?.();
  };
}
