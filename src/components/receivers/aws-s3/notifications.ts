// Reports a replay's progress to an OpAMP server as the Collector does: one OTLP log record in a custom message.

import type { CustomMessages } from '../../../clients/opamp/custom-messages.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import { fromJson } from '../../../otlp/json/read.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Config } from './definition.ts';

const CAPABILITY = 'org.opentelemetry.collector.receiver.awss3';

export type IngestStatus = 'ingesting' | 'completed' | 'failed';

/** `time` is the point that the replay has reached in the archive. */
export type Notify = (signal: Signal, status: IngestStatus, time: number, failure?: string) => void;

const nanoseconds = (ms: number): string => String(BigInt(ms) * 1_000_000n);

export function notifier(config: Config, context: ReceiverContext): Notify | undefined {
  const id = config.notifications?.opampextension;
  if (!id) return undefined;
  const send = context.extension<CustomMessages>(id).register(CAPABILITY);
  return (signal, status, time, failure) => {
    const values = {
      telemetry_type: { stringValue: signal },
      ingest_status: { stringValue: status },
      start_time: { intValue: nanoseconds(config.starttime) },
      end_time: { intValue: nanoseconds(config.endtime) },
      ...(failure && { failure_message: { stringValue: failure } }),
    };
    const record = {
      timeUnixNano: nanoseconds(Math.max(0, time)),
      observedTimeUnixNano: nanoseconds(context.clock.now()),
      body: { stringValue: 'status' },
      attributes: Object.entries(values).map(([key, value]) => ({ key, value })),
    };
    const json = JSON.stringify({ resourceLogs: [{ scopeLogs: [{ logRecords: [record] }] }] });
    // Only the latest progress is worth sending, but every failure is.
    const topic = status === 'ingesting' ? `${context.id} ${signal}` : undefined;
    send('TimeBasedIngestStatus', fromJson('logs', Buffer.from(json)).bytes, topic);
  };
}
