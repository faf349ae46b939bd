// Compiles `include` and `exclude` sections into functions that test a record.

import { Pattern } from '../../../formats/regex/pattern.ts';
import { LOG, METRIC, SCOPE, SPAN } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString, fromPlain } from '../../../otlp/view/text.ts';
import { isSameValue, type Value } from '../../../otlp/view/value.ts';
import type { MatchConfig } from './fields.ts';

export type Matcher = (message: Message) => boolean;

const SPAN_KINDS = ['UNSPECIFIED', 'INTERNAL', 'SERVER', 'CLIENT', 'PRODUCER', 'CONSUMER'].map(
  (kind) => `SPAN_KIND_${kind}`,
);

/** Returns a test of whether a log record, span or metric meets every criterion in the config. */
function matcherOf(config: MatchConfig): Matcher {
  const isRegexp = config.match_type === 'regexp';
  const textTest = (wanted: string): ((text: string) => boolean) => {
    const pattern = isRegexp && new Pattern(wanted);
    return (text) => (pattern ? pattern.test(text) : text === wanted);
  };
  const anyText = (texts: readonly string[] = [], read: (message: Message) => Value | undefined): Matcher[] => {
    const tests = texts.map(textTest);
    const matches: Matcher = (message) => {
      const text = asString(read(message));
      return tests.some((test) => test(text));
    };
    return tests.length > 0 ? [matches] : [];
  };
  const everyAttribute = (
    attributes: MatchConfig['attributes'] = [],
    holder: (message: Message) => Message,
  ): Matcher[] =>
    attributes.map(({ key, value }) => {
      if (value === undefined || value === null) return (message) => holder(message).attributes.has(key);
      const [wanted, test] = [fromPlain(value), textTest(String(value))];
      return (message) => {
        const found = holder(message).attributes.get(key);
        return isRegexp
          ? found !== undefined && typeof found !== 'object' && test(asString(found))
          : isSameValue(found, wanted);
      };
    });

  const matchers = [
    ...anyText(config.services, ({ resource }) => resource.attributes.get('service.name') ?? '<nil-service-name>'),
    ...anyText(config.span_names, (span) => span.get(SPAN.name)),
    ...anyText(config.span_kinds, (span) => SPAN_KINDS[Number(span.get(SPAN.kind))]),
    ...anyText(config.log_bodies, (log) => log.get(LOG.body)),
    ...anyText(config.log_severity_texts, (log) => log.get(LOG.severityText)),
    ...anyText(config.metric_names, (metric) => metric.get(METRIC.name)),
    ...everyAttribute(config.attributes, (message) => message),
    ...everyAttribute(config.resources, (message) => message.resource),
  ];
  for (const { name, version } of config.libraries ?? []) {
    matchers.push(
      ...anyText([name], ({ scope }) => scope.get(SCOPE.name)),
      ...anyText(version === undefined ? [] : [version], ({ scope }) => scope.get(SCOPE.version)),
    );
  }
  const severity = config.log_severity_number;
  if (severity) {
    matchers.push((log) => {
      const number = Number(log.get(LOG.severityNumber));
      return number === 0 ? severity.match_undefined : number >= severity.min;
    });
  }
  return (message) => matchers.every((matches) => matches(message));
}

/** Returns a test of whether a record matches `include` and does not match `exclude`. */
export function selectorOf(include: MatchConfig | undefined, exclude: MatchConfig | undefined): Matcher {
  const [isIncluded, isExcluded] = [include && matcherOf(include), exclude && matcherOf(exclude)];
  return (message) => isIncluded?.(message) !== false && !isExcluded?.(message);
}
