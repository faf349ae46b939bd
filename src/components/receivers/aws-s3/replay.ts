// Reads one signal's objects, a partition at a time and in the order of their keys.

import { ListObjectsV2Command, type S3Client } from '@aws-sdk/client-s3';
import { backoffMs } from '../../../base/backoff.ts';
import { pause } from '../../../base/wait.ts';
import { Bookmark } from '../../../clients/aws/bookmark.ts';
import { codeOf, describeAwsError } from '../../../clients/aws/clients.ts';
import { type Progress, UnreadableError } from '../../../clients/aws/download.ts';
import { encodingBySuffix, type Ingester, withoutCompression } from '../../../clients/aws/ingest.ts';
import { keyPrefixes } from '../../../clients/aws/partitions.ts';
import type { ReceiverContext, StateStorage } from '../../../contract/runtime.ts';
import type { Encoding } from '../../../formats/encodings/encoding.ts';
import { OTLP_ENCODINGS } from '../../../formats/encodings/otlp.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Config } from './definition.ts';
import type { IngestStatus, Notify } from './notifications.ts';

interface Parts {
  readonly config: Config;
  readonly context: ReceiverContext;
  readonly client: S3Client;
  readonly ingester: Ingester;
  readonly notify: Notify | undefined;
  readonly stopping: AbortSignal;
}

interface Place {
  /** The partition being read, and its last key that is done. */
  time: number;
  after?: string;
  current?: { readonly key: string; readonly progress: Progress };
  objects: number;
  failures: number;
}

const MINUTE_MS = 60_000;
const REPORT_MS = 10_000;
const RETRY = { initialInterval: 250, maxInterval: 30_000 };
/** More than a day's, since a change of the clocks repeats some. */
const MAX_REMEMBERED_PREFIXES = 2000;
/** Deleted since the listing, or archived in Glacier. */
const GONE = ['NoSuchKey', 'InvalidObjectState'];

export class Replay {
  readonly #signal: Signal;
  readonly #parts: Parts;
  readonly #prefixAt: (ms: number) => string;
  readonly #bookmark: Bookmark<Place>;
  #place: Place;
  #nextReportAt = 0;

  constructor(signal: Signal, parts: Parts) {
    const { config, context } = parts;
    const { s3downloader: source, starttime, endtime } = config;
    const prefixAt = keyPrefixes(source);
    this.#signal = signal;
    this.#parts = parts;
    this.#prefixAt = (ms) => prefixAt(ms) + (source.file_prefix_include_telemetry_type ? `${signal}_` : '');
    this.#place = { time: Math.floor(starttime / MINUTE_MS) * MINUTE_MS, objects: 0, failures: 0 };
    const state = config.storage ? context.extension<StateStorage>(config.storage).state(context.id) : undefined;
    // Another range or another archive starts afresh.
    const key = [signal, starttime, endtime, source.s3_bucket, this.#prefixAt(starttime)].join(' ');
    this.#bookmark = new Bookmark(state, key, context);
  }

  async run(): Promise<void> {
    const { config, context, stopping } = this.#parts;
    this.#place = (await this.#bookmark.load()) ?? this.#place;
    const place = this.#place;
    const labels = { receiver: context.id, signal: this.#signal };
    const done = (): number =>
      Math.min(1, Math.max(0, (place.time - config.starttime) / (config.endtime - config.starttime)));
    const removals = [
      context.metrics.gauge('sluice_awss3_replay_progress', labels, done),
      context.metrics.total('sluice_awss3_replay_objects', labels, () => place.objects),
      context.metrics.total('sluice_awss3_replay_failed_objects', labels, () => place.failures),
    ];
    for (const remove of removals) stopping.addEventListener('abort', remove);
    try {
      await this.#readRange();
      this.#report(place.failures > 0 ? 'failed' : 'completed');
    } catch (error) {
      if (!stopping.aborted) {
        context.status.report('permanent_error', describeAwsError(error));
        this.#notify('failed', describeAwsError(error));
      }
    }
    await this.#bookmark.save(place);
  }

  async #readRange(): Promise<void> {
    const place = this.#place;
    const seen = new Set<string>();
    for (; place.time < this.#parts.config.endtime; place.time += MINUTE_MS, place.after = undefined) {
      const prefix = this.#prefixAt(place.time);
      if (seen.has(prefix)) continue;
      if (seen.add(prefix).size > MAX_REMEMBERED_PREFIXES) seen.delete(seen.values().next().value as string);
      this.#notify('ingesting');
      await this.#readPartition(prefix);
    }
  }

  async #readPartition(Prefix: string): Promise<void> {
    const { config, client, stopping } = this.#parts;
    const query = { Bucket: config.s3downloader.s3_bucket, Prefix, StartAfter: this.#place.after };
    let ContinuationToken: string | undefined;
    do {
      this.#report('ingesting');
      const command = new ListObjectsV2Command({ ...query, ContinuationToken });
      const page = await this.#persistently(() => client.send(command, { abortSignal: stopping }));
      for (const { Key, Size } of page.Contents ?? []) if (Key && Size !== 0) await this.#readObject(Key);
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
    } while (ContinuationToken);
  }

  async #readObject(key: string): Promise<void> {
    const { config, context, ingester, stopping } = this.#parts;
    const place = this.#place;
    if (place.current?.key !== key) place.current = { key, progress: { offset: 0 } };
    try {
      const job = {
        name: { bucket: config.s3downloader.s3_bucket, key },
        signal: this.#signal,
        encoding: this.#encodingOf(key),
        progress: place.current.progress,
        onStored: () => void this.#bookmark.save(place),
      };
      await this.#persistently(() => ingester.run(job, stopping));
      place.objects++;
    } catch (error) {
      if (stopping.aborted) throw error;
      place.failures++;
      this.#notify('failed', `${key}: ${describeAwsError(error)}`);
      context.log
        .unsampled()
        .error('An object cannot be replayed, and is passed over', { key, reason: describeAwsError(error) });
    }
    [place.after, place.current] = [key, undefined];
    void this.#bookmark.save(place);
    this.#report('ingesting');
  }

  #encodingOf(key: string): Encoding {
    const { config, context } = this.#parts;
    const chosen = encodingBySuffix(config.encodings, key, context);
    if (chosen) return chosen;
    if (withoutCompression(key).endsWith('.json')) return OTLP_ENCODINGS.otlp_json;
    if (withoutCompression(key).endsWith('.binpb')) return OTLP_ENCODINGS.otlp_proto;
    throw new UnreadableError('its key ends in neither .json nor .binpb, and nothing in encodings matches it');
  }

  /** Throws only when stopping, or for a fault of one object. */
  async #persistently<T>(work: () => Promise<T>): Promise<T> {
    const { context, stopping } = this.#parts;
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
    this.#parts.notify?.(this.#signal, status, Math.min(this.#place.time, this.#parts.config.endtime), failure);
  }

  #report(status: IngestStatus): void {
    const { config, context } = this.#parts;
    const { time, objects, failures } = this.#place;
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
