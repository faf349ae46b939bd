// Which index a record goes to: logs_index, else its attribute elasticsearch.index, else a data stream.
import { formatTime } from '../../../formats/time/format-time.ts';
import { strptimeLayout } from '../../../formats/time/layout.ts';
import { UTC } from '../../../formats/time/zone.ts';
import { SCOPE } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString } from '../../../otlp/view/text.ts';
import { quote } from '../shared/records.ts';
import type { Config } from './definition.ts';
import { MODE_ATTRIBUTE, type Mode } from './modes.ts';

const INDEX = 'elasticsearch.index';
const DOCUMENT_ID = 'elasticsearch.document_id';
const PIPELINE = 'elasticsearch.ingest_pipeline';
const STREAM_KEYS = ['data_stream.type', 'data_stream.dataset', 'data_stream.namespace'];
/** Of each part of a data stream's name. */
const MAX_PART_BYTES = 100;

/** Attributes that steer the exporter, and are no part of the document. */
export const STEERING: ReadonlySet<string> = new Set([INDEX, DOCUMENT_ID, PIPELINE, MODE_ATTRIBUTE]);
export const STEERING_AND_STREAM: ReadonlySet<string> = new Set([...STEERING, ...STREAM_KEYS]);

export interface DataStream {
  readonly type: string;
  readonly dataset: string;
  readonly namespace: string;
}

export interface Route {
  /** The bulk request's line before the document. */
  readonly action: string;
  readonly hasId: boolean;
  readonly stream: DataStream | undefined;
}

/** What an index's name cannot hold becomes an underscore. */
function namePart(text: string, suffix = ''): string {
  const clean = text.toLowerCase().replace(/[\\/*?"<>| ,#:]/g, '_');
  const bytes = Buffer.from(suffix && clean.endsWith(suffix) ? clean.slice(0, -suffix.length) : clean);
  return bytes.toString('utf8', 0, MAX_PART_BYTES - suffix.length).replace(/\ufffd+$/, '') + suffix;
}

const textOf = (holder: Message, key: string): string => asString(holder.attributes.get(key));

export function routerFor(config: Config): (group: Message, mode: Mode) => (record: Message, nanos: bigint) => Route {
  const { logs_index: fixed, logstash_format: logstash } = config;
  const layout = strptimeLayout(logstash.date_format);

  return ({ scope, resource }, mode) => {
    const inherited = (key: string): string => textOf(scope, key) || textOf(resource, key);
    const usual = [INDEX, ...STREAM_KEYS].map(inherited);
    const receiver = /\/receiver\/(\w*receiver)/.exec(scope.get(SCOPE.name) as string)?.[1];

    function placeOf([index, type, dataset, namespace]: string[]): { index: string; stream?: DataStream } {
      if (fixed || index) return { index: fixed || index };
      const stream = {
        type: mode === 'bodymap' && type === 'metrics' ? type : 'logs',
        dataset: namePart((dataset || receiver || 'generic').replaceAll('-', '_'), mode === 'otel' ? '.otel' : ''),
        namespace: namePart(namespace || 'default'),
      };
      return { index: `${stream.type}-${stream.dataset}-${stream.namespace}`, stream };
    }

    const usualPlace = placeOf(usual);
    return (record, nanos) => {
      const steers = record.attributes.keys().some((key) => STEERING_AND_STREAM.has(key));
      const own = (key: string): string => (steers ? textOf(record, key) : '');
      const { index, stream } = steers
        ? placeOf([INDEX, ...STREAM_KEYS].map((key, i) => own(key) || usual[i]))
        : usualPlace;
      const date = logstash.enabled ? logstash.prefix_separator + formatTime(layout, { nanos, zone: UTC }) : '';
      const id = config.logs_dynamic_id.enabled ? own(DOCUMENT_ID) : '';
      const pipeline = config.logs_dynamic_pipeline.enabled ? own(PIPELINE) : '';
      const more = `${id && `,"_id":${quote(id)}`}${pipeline && `,"pipeline":${quote(pipeline)}`}`;
      // Data streams take no other action.
      return { action: `{"create":{"_index":${quote(index + date)}${more}}}`, hasId: id !== '', stream };
    };
  };
}
