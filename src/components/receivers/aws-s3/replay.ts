// Reads one signal's objects, a partition at a time and in the order of their keys.

import { ListObjectsV2Command, type S3Client } from '@aws-sdk/client-s3';
import { backoffMs } from '../../../base/backoff.ts';
import { pause } from '../../../base/wait.ts';
import { codeOf, describeAwsError } from '../../../clients/aws/clients.ts';
import { type ObjectProgress, UnreadableError } from '../../../clients/aws/download.ts';
import { encodingBySuffix, type Ingester, withoutCompression } from '../../../clients/aws/ingest.ts';
import { keyPrefixes } from '../../../clients/aws/partitions.ts';
import { PositionStore } from '../../../clients/aws/position-store.ts';
import type { ReceiverContext, StateStorage } from '../../../contract/runtime.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Config } from './definition.ts';
import type { IngestStatus, Notify } from './notifications.ts';

interface ReplayOptions {
  readonly config: Config;
  readonly context: ReceiverContext;
  readonly client: S3Client;
  readonly ingester: Ingester;
  readonly notify: Notify | undefined;
  readonly stopping: AbortSignal;
}

/** How far a replay has got. The field names are a stored format. */
interface ReplayPosition {
  /** The time of the partition being read. `after` is the last key in it that is done. */
  time: number;
  after?: string;
  current?: { readonly key: string; readonly progress: ObjectProgress };
  objects: number;
  failures: number;
}

const MINUTE_MS = 60_000;
const REPORT_MS = 10_000;
const RETRY = { initialInterval: 250, maxInterval: 30_000 };
/** More than one day's prefixes, since some repeat when daylight saving time ends. */
const MAX_REMEMBERED_PREFIXES = 2000;
/** The error codes of an object that was deleted after the listing, or archived in Glacier. */
const GONE = ['NoSuchKey', 'InvalidObjectState'];

export class Replay {
  readonly #signal: Signal;
  readonly #options: ReplayOptions;
  readonly #prefixAt: (ms: number) => string;
  readonly #positionStore: PositionStore<ReplayPosition>;
  #position: ReplayPosition;
  #nextReportAt = 0;

  constructor(signal: Signal, options: ReplayOptions) {
    const { config, context } = options;
    const { s3downloader: source, starttime, endtime } = config;
    const prefixAt = keyPrefixes(source);
    this.#signal = signal;
    this.#options = options;
    this.#prefixAt = (ms) => prefixAt(ms) + (source.file_prefix_include_telemetry_type ? `${signal}_` : '');
    this.#position = { time: Math.floor(starttime / MINUTE_MS) * MINUTE_MS, objects: 0, failures: 0 };
    const state = config.storage ? context.extension<StateStorage>(config.storage).state(context.id) : undefined;
    // The key names the time range and the archive, so a change of either starts a new replay.
    const key = [signal, starttime, endtime, source.s3_bucket, this.#prefixAt(starttime)].join(' ');
    this.#positionStore = new PositionStore(state, key, context);
  }

  async run(): Promise<void> {
    const { config, context, stopping } = this.#options;
    this.#position = (await this.#positionStore.load()) ?? this.#position;
    const position = this.#position;
    const labels = { receiver: context.id, signal: this.#signal };
    const done = (): number =>
      Math.min(1, Math.max(0, (position.time - config.starttime) / (config.endtime - config.starttime)));
    const removals = [
      context.metrics.gauge('sluice_awss3_replay_progress', labels, done),
      context.metrics.total('sluice_awss3_replay_objects', labels, () => position.objects),
      context.metrics.total('sluice_awss3_replay_failed_objects', labels, () => position.failures),
    ];
    for (const remove of removals) stopping.addEventListener('abort', remove);
    try {
      await this.#readRange();
      this.#report(position.failures > 0 ? 'failed' : 'completed');
    } catch (error) {
      if (!stopping.aborted) {
        context.status.report('permanent_error', describeAwsError(error));
        this.#notify('failed', describeAwsError(error));
      }
    }
    await this.#positionStore.save(position);
  }

  async #readRange(): Promise<void> {
    const position = this.#position;
    const seen = new Set<string>();
    for (; position.time < this.#options.config.endtime; position.time += MINUTE_MS, position.after = undefined) {
      const prefix = this.#prefixAt(position.time);
      if (seen.has(prefix)) continue;
      if (seen.add(prefix).size > MAX_REMEMBERED_PREFIXES) seen.delete(seen.values().next().value as string);
      this.#notify('ingesting');
      await this.#readPartition(prefix);
    }
  }

  async #readPartition(Prefix: string): Promise<void> {
    const { config, client, stopping } = this.#options;
    const query = { Bucket: config.s3downloader.s3_bucket, Prefix, StartAfter: this.#position.after };
    let ContinuationToken: string | undefined;
    do {
      this.#report('ingesting');
      const command = new ListObjectsV2Command({ ...query, ContinuationToken });
      const page = await this.#withRetries(() => client.send(command, { abortSignal: stopping }));
      for (const { Key, Size } of page.Contents ?? []) if (Key && Size !== 0) await this.#readObject(Key);
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
  }

  async #readObject(key: string): Promise<void> {
    const { config, context, ingester, stopping } = this.#options;
    const position = this.#position;
    if (position.current?.key !== key) position.current = { key, progress: { offset: 0 } };
    try {
      const job = {
        name: { bucket: config.s3downloader.s3_bucket, key },
        signal: this.#signal,
        encoding: this.#encodingOf(key),
        progress: position.current.progress,
        onStored: () => void this.#positionStore.save(position),
      };
      await this.#withRetries(() => ingester.run(job, stopping));
      position.objects++;
    } catch (error) {
      if (stopping.aborted) throw error;
      position.failures++;
      this.#notify('failed', `${key}: ${describeAwsError(error)}`);
      context.log
        .unsampled()
        .error('An object cannot be replayed, and is passed over', { key, reason: describeAwsError(error) });
    }
    [position.after, position.current] = [key, undefined];
    void this.#positionStore.save(position);
    this.#report('ingesting');
  }

  #encodingOf(key: string): Encoding {
    const { config, context } = this.#options;
    const chosen = encodingBySuffix(config.encodings, key, context);
    if (chosen) return chosen;
    if (withoutCompression(key).endsWith('.json')) return OTLP_ENCODINGS.otlp_json;
    if (withoutCompression(key).endsWith('.binpb')) return OTLP_ENCODINGS.otlp_proto;
    throw new UnreadableError('its key ends in neither .json nor .binpb, and nothing in encodings matches it');
  }

  /** Retries `work` until it succeeds. Throws only when the receiver stops, or if the object is gone or unreadable. */
  async #withRetries<T>(work: () => Promise<T>): Promise<T> {
    const { context, stopping } = this.#options;
    for (let failures = 1; ; failures++) {
      try {
        const result = await work();
        context.status.clear(this.#signal);
        return result;
      } catch (error) {
        if (stopping.aborted || error instanceof UnreadableError || GONE.includes(codeOf(error))) throw error;
        context.log.warn('S3 cannot be read; trying again', { reason: describeAwsError(error) });
        context.status.fault(this.#signal, describeAwsError(error));
        await pause(backoffMs(RETRY, failures), stopping);
      }
    }
  }

  #notify(status: IngestStatus, failure?: string): void {
    this.#options.notify?.(this.#signal, status, Math.min(this.#position.time, this.#options.config.endtime), failure);
  }

  #report(status: IngestStatus): void {
    const { config, context } = this.#options;
    const { time, objects, failures } = this.#position;
    if (status === 'ingesting' && context.clock.now() < this.#nextReportAt) return;
    this.#nextReportAt = context.clock.now() + REPORT_MS;
    const [start_time, end_time, ingest_time] = [config.starttime, config.endtime, time].map((ms) =>
      new Date(ms).toISOString(),
    );
    const failure_message =
      status === 'failed' ? `${failures} objects of ${this.#signal} could not be replayed` : undefined;
    const fields = {
      telemetry_type: this.#signal,
      ingest_status: status,
      start_time,
      end_time,
      ingest_time,
      objects,
      failure_message,
    };
    context.log.unsampled()[failure_message ? 'error' : 'info']('Replay', fields);
    if (status !== 'ingesting') this.#notify(status, failure_message);
    if (failure_message) context.status.fault(this.#signal, failure_message);
  }
}
