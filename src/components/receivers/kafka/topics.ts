// Works out which topics the receiver subscribes to, and which signals each topic carries.
import type { TopicSelection } from '../../../clients/kafka/topic-watch.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Config } from './definition.ts';

export interface TopicSubscription extends TopicSelection {
  signalsOf(topic: string): Signal[];
}

const isPattern = (topic: string): boolean => topic.startsWith('^');

export function topicsOf(config: Config, signals: readonly Signal[]): TopicSubscription {
  const tests = signals.map((signal) => {
    const { topics, exclude_topics } = config[signal];
    const [included, excluded] = [topics.filter(isPattern), exclude_topics].map((list) =>
      list.map((each) => new Pattern(each)),
    );
    const matches = (topic: string, patterns: Pattern[]): boolean => patterns.some((pattern) => pattern.test(topic));
    return (topic: string) => topics.includes(topic) || (matches(topic, included) && !matches(topic, excluded));
  });
  const signalsOf = (topic: string): Signal[] =>
    topic === config.dead_letters.topic ? [] : signals.filter((_, index) => tests[index](topic));

  const listed = signals.flatMap((signal) => config[signal].topics);
  const names = listed.filter((topic) => !isPattern(topic));
  for (const name of names) {
    const readers = signalsOf(name);
    if (readers.length === 0) throw new Error(`the topic ${name} cannot both be read and take dead letters`);
    if (readers.length > 1 && !config.signal_header)
      throw new Error(
        `the topic ${name} is read for ${readers.join(' and ')}; give each its own, or set signal_header`,
      );
  }
  const matches = listed.some(isPattern) ? (topic: string) => signalsOf(topic).length > 0 : undefined;
  return { names, matches, refreshMs: config.metadata.refresh_interval, signalsOf };
}
