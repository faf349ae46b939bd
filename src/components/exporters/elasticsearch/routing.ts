// Which index a record goes to: logs_index, else its attribute elasticsearch.index, else a data stream.
import { formatTime } from '../../../formats/time/format-time.ts';
import { strptimeLayout } from '../../../formats/time/layout.ts';
import { UTC } from '../../../formats/time/zone.ts';
import { SCOPE } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString } from '../../../otlp/view/text.ts';
import { quote } from '../shared/records.ts';
import type { Config } from './definition.ts';
import { type MappingMode, MODE_ATTRIBUTE } from './modes.ts';

const INDEX = 'elasticsearch.index';
const DOCUMENT_ID = 'elasticsearch.document_id';
const PIPELINE = 'elasticsearch.ingest_pipeline';
const STREAM_KEYS = ['data_stream.type', 'data_stream.dataset', 'data_stream.namespace'];
/** The longest dataset or namespace in a data stream's name. */
const MAX_PART_BYTES = 100;

/** Attributes that control the exporter. They are not written to the document. */
export const CONTROL_ATTRIBUTES: ReadonlySet<string> = new Set([INDEX, DOCUMENT_ID, PIPELINE, MODE_ATTRIBUTE]);
export const CONTROL_AND_STREAM_ATTRIBUTES: ReadonlySet<string> = new Set([...CONTROL_ATTRIBUTES, ...STREAM_KEYS]);

export interface DataStream {
  readonly type: string;
  readonly dataset: string;
  readonly namespace: string;
}

export interface DocumentRoute {
  /** The bulk request's line before the document. */
  readonly action: string;
  readonly hasId: boolean;
  readonly stream: DataStream | undefined;
}

/** Makes text valid as part of a data stream's name. Characters that are not allowed become underscores. */
function namePart(text: string, suffix = ''): string {
  const clean = text.toLowerCase().replace(/[\\/*?"<>| ,#:]/g, '_');
  const bytes = Buffer.from(suffix && clean.endsWith(suffix) ? clean.slice(0, -suffix.length) : clean);
  return bytes.toString('utf8', 0, MAX_PART_BYTES - suffix.length).replace(/\ufffd+$/, '') + suffix;
}

const textOf = (holder: Message, key: string): string => asString(holder.attributes.get(key));

export function routerFor(
  config: Config,
): (group: Message, mode: MappingMode) => (record: Message, nanos: bigint) => DocumentRoute {
  const { logs_index: fixed, logstash_format: logstash } = config;
  const layout = strptimeLayout(logstash.date_format);

  return ({ scope, resource }, mode) => {
    const inherited = (key: string): string => textOf(scope, key) || textOf(resource, key);
    const defaults = [INDEX, ...STREAM_KEYS].map(inherited);
    const receiver = /\/receiver\/(\w*receiver)/.exec(scope.get(SCOPE.name) as string)?.[1];

    function targetOf([index, type, dataset, namespace]: string[]): { index: string; stream?: DataStream } {
      if (fixed || index) return { index: fixed || index };
      const stream = {
        type: mode === 'bodymap' && type === 'metrics' ? type : 'logs',
        dataset: namePart((dataset || receiver || 'generic').replaceAll('-', '_'), mode === 'otel' ? '.otel' : ''),
        namespace: namePart(namespace || 'default'),
      };
      return { index: `${stream.type}-${stream.dataset}-${stream.namespace}`, stream };
    }

    const defaultTarget = targetOf(defaults);
    return (record, nanos) => {
      const hasControlAttributes = record.attributes.keys().some((key) => CONTROL_AND_STREAM_ATTRIBUTES.has(key));
      const own = (key: string): string => (hasControlAttributes ? textOf(record, key) : '');
      const { index, stream } = hasControlAttributes
        ? targetOf([INDEX, ...STREAM_KEYS].map((key, i) => own(key) || defaults[i]))
        : defaultTarget;
      const date = logstash.enabled ? logstash.prefix_separator + formatTime(layout, { nanos, zone: UTC }) : '';
      const id = config.logs_dynamic_id.enabled ? own(DOCUMENT_ID) : '';
      const pipeline = config.logs_dynamic_pipeline.enabled ? own(PIPELINE) : '';
      const more = `${id && `,"_id":${quote(id)}`}${pipeline && `,"pipeline":${quote(pipeline)}`}`;
      // The action is always `create`, because data streams accept no other.
      return { action: `{"create":{"_index":${quote(index + date)}${more}}}`, hasId: id !== '', stream };
    };
  };
}
