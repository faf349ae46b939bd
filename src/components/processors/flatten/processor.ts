// Replaces each log record's body with one JSON object that holds the whole record, its resource and its scope.

import type { CreateProcessor } from '../../../contract/runtime.ts';
import { formatTime, RFC3339_NANO } from '../../../formats/time/format-time.ts';
import { UTC } from '../../../formats/time/zone.ts';
import { LOG, SCOPE } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { toJson } from '../../../otlp/view/text.ts';
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import type { Config } from './definition.ts';
import { dotted, nested, parsedIfJson } from './key-layout.ts';

type Pairs = [string, Value][];

const time = (nanos: Value): string => (nanos ? formatTime(RFC3339_NANO, { nanos: nanos as bigint, zone: UTC }) : '');
const hex = (id: Value): string => (id as Buffer).toString('hex');
const isPresent = ([, value]: Pairs[number]): boolean => (value instanceof ValueMap ? value.size > 0 : Boolean(value));

export const create: CreateProcessor<Config> = (config, _context, next) => {
  const read = config.parse_json ? parsedIfJson : (value: Value) => value;

  function attributesOf({ attributes }: Message): ValueMap {
    if (config.keys !== 'nested' && !config.parse_json) return attributes;
    const pairs: Pairs = attributes.entries().map(([key, value]) => [key, read(value)]);
    return config.keys === 'nested' ? nested(pairs) : ValueMap.of(pairs);
  }

  /** The members of a JSON object, without its braces. */
  function membersOf(pairs: Pairs): string {
    const map = ValueMap.of(pairs);
    return toJson(config.keys === 'dotted' ? dotted(map) : map).slice(1, -1);
  }

  function resourceAndScopeMembers({ resource, scope }: Message): string {
    const ofScope: Pairs = [
      ['name', scope.get(SCOPE.name)],
      ['version', scope.get(SCOPE.version)],
      ['attributes', attributesOf(scope)],
    ];
    const shared: Pairs = [
      ['resource', attributesOf(resource)],
      ['scope', ValueMap.of(ofScope.filter(isPresent))],
    ];
    return membersOf(shared.filter(isPresent));
  }

  function recordMembers(log: Message): string {
    const body = log.get(LOG.body);
    const own: Pairs = [
      ['timestamp', time(log.get(LOG.timeUnixNano))],
      ['observed_timestamp', time(log.get(LOG.observedTimeUnixNano))],
      ['severity_text', log.get(LOG.severityText)],
      ['severity_number', log.get(LOG.severityNumber)],
      ['event_name', log.get(LOG.eventName)],
      ['trace_id', hex(log.get(LOG.traceId))],
      ['span_id', hex(log.get(LOG.spanId))],
      ['flags', log.get(LOG.flags)],
      ['body', read(body)],
      ['attributes', attributesOf(log)],
    ];
    return membersOf(own.filter((pair) => (pair[0] === 'body' ? body !== null : isPresent(pair))));
  }

  return viewProcessor(next, (view) => {
    let scoped: Message | undefined;
    let shared = '';
    view.each('item', (log) => {
      if (log.parent !== scoped) shared = resourceAndScopeMembers(log);
      scoped = log.parent;
      const own = recordMembers(log);
      log.set(LOG.body, `{${own}${own && shared && ','}${shared}}`);
      if (!config.keep_attributes) log.attributes.clear();
    });
  });
};
