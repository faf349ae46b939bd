import { attempt } from '../../../contract/attempt.ts';
import { ExportRequest } from '../../../contract/export-request.ts';
import { failureOf } from '../../../contract/failure-cause.ts';
import type { Outcome } from '../../../contract/outcome.ts';
import type { Context, Exporter } from '../../../contract/runtime.ts';
import { GrpcClient } from '../../../net/grpc/client.ts';
import type { OtlpGrpcSender } from '../../../net/grpc/otlp-sender.ts';
import { NO_METADATA } from '../../../otlp/batch.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { NO_BYTES } from '../../../otlp/wire.ts';
import type { Config } from './definition.ts';
import { BackendHealth } from './health.ts';
import { BackendMetrics } from './metrics.ts';

/**
 * Whether an outcome counts against a backend's health. A backend that throttles, or that rejects data, has
 * answered and so is alive.
 */
const isFailure = (outcome: Outcome): outcome is Outcome & { kind: 'retry' } =>
  outcome.kind === 'retry' && outcome.afterMs === undefined && outcome.cause !== 'overloaded';

/** One backend, as one shard sees it: its connection, its health and its metrics. */
export class Backend implements Exporter {
  readonly health: BackendHealth;
  /** Why the backend last failed. */
  lastError = '';
  readonly #client: GrpcClient;
  readonly #send: OtlpGrpcSender;
  readonly #metrics: BackendMetrics;
  #signal: Signal = 'traces';

  constructor(endpoint: string, config: Config, context: Context, send: OtlpGrpcSender, changed: () => void) {
    const server = config.resolver.dns?.server;
    this.#client = new GrpcClient(server ? `dns://${server}/${endpoint}` : endpoint, config.protocol.otlp);
    this.#send = send;
    this.#metrics = new BackendMetrics(context, endpoint, () => this.health.isEjected);
    const timeoutMs = config.ejection.probe_timeout;
    // An empty export is a probe that every OTLP server understands.
    const probe = (): Promise<boolean> =>
      new Promise((resolve) => {
        const about = { signal: this.#signal, items: 0, metadata: NO_METADATA, destination: endpoint, timeoutMs };
        const exporter = { send: (request: ExportRequest) => send(this.#client, request) };
        attempt(exporter, new ExportRequest(about, [NO_BYTES]), context.clock, (outcome) =>
          resolve(!isFailure(outcome)),
        );
      });
    this.health = new BackendHealth(config.ejection, context.clock, probe, changed);
  }

  async send(request: ExportRequest): Promise<Outcome> {
    const startedAt = performance.now();
    this.#signal = request.signal;
    const outcome = await this.#attempt(request);
    this.#metrics.record(
      outcome.kind === 'delivered' || outcome.kind === 'partial',
      request.items,
      performance.now() - startedAt,
    );
    if (isFailure(outcome)) {
      this.lastError = outcome.reason;
      this.health.failed();
    } else this.health.succeeded();
    return outcome;
  }

  stop(): void {
    this.health.stop();
    this.#metrics.remove();
    this.#client.close();
  }

  /**
   * Resolves at the latest when the request is cancelled. Once there is a connection, the client replaces `onCancel`
   * with its own.
   */
  #attempt(request: ExportRequest): Promise<Outcome> {
    return new Promise((resolve) => {
      request.onCancel = () => resolve({ kind: 'retry', reason: 'no connection in time' });
      this.#send(this.#client, request).then(resolve, (error) => resolve({ kind: 'retry', ...failureOf(error) }));
    });
  }
}
