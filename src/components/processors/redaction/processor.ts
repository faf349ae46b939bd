// Applies the redaction policy to the attributes of resources, scopes, items and span events, and to log bodies.

import type { CreateProcessor } from '../../../contract/runtime.ts';
import { spend } from '../../../otlp/view/allowance.ts';
import { LOG } from '../../../otlp/view/fields.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { asString } from '../../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../../otlp/view/value.ts';
import type { Config } from './definition.ts';
import { RedactionPolicy } from './policy.ts';
import { isSummaryKey, RedactionSummary } from './summary.ts';

const stringOrEmpty = (value: Value): string => (typeof value === 'string' ? value : '');

class Redactor {
  readonly #policy: RedactionPolicy;
  readonly #summary: RedactionSummary | undefined;
  readonly #textOf: (value: Value) => string;
  readonly #readsValues: boolean;
  readonly #listsNames: boolean;

  constructor(config: Config) {
    this.#policy = new RedactionPolicy(config);
    this.#summary = config.summary === 'silent' ? undefined : new RedactionSummary(config.summary === 'debug');
    this.#listsNames = config.summary === 'debug';
    this.#textOf = config.redact_all_types ? asString : stringOrEmpty;
    this.#readsValues = config.blocked_values.length + config.allowed_values.length > 0;
  }

  readonly attributes = ({ attributes }: Message): void => {
    this.#summary?.clear();
    attributes.retain((key, index) => {
      if (isSummaryKey(key)) return this.#summary !== undefined || this.#policy.allowsKey(key);
      const action = this.#policy.actionFor(key);
      if (action === 'ignore' || action === 'remove') return this.#keeps(action, key);
      if (action === 'inspect' && !this.#readsValues) return true;
      const masked = this.#masked(this.#textOf(attributes.valueAt(index)), key, action === 'mask');
      if (masked !== undefined) attributes.setAt(index, masked);
      return true;
    });
    this.#summary?.writeTo(attributes, 'redaction');
  };

  readonly log = (log: Message): void => {
    this.attributes(log);
    const body = log.get(LOG.body);
    const redacted = this.#inBody(body, '');
    if (redacted !== body) log.set(LOG.body, redacted);
    this.#summary?.writeTo(log.attributes, 'redaction.body');
  };

  #keeps(action: 'ignore' | 'remove', name: string): boolean {
    this.#summary?.note(action === 'ignore' ? 'ignored' : 'redacted', name);
    return action === 'ignore';
  }

  /** Returns the masked text, or undefined if the text may stay as it is. */
  #masked(text: string, name: string, isWhole: boolean): string | undefined {
    if (this.#policy.allowsValue(text)) {
      this.#summary?.note('allowed', name);
      return undefined;
    }
    const masked = isWhole ? this.#policy.mask(text) : this.#policy.scrub(text);
    if (!isWhole && masked === text) return undefined;
    this.#summary?.note('masked', name);
    return masked;
  }

  /** Unlike an attribute, a body is followed to any depth, and values of every type are read as text. */
  #inBody(value: Value, path: string): Value {
    // A summary that lists names holds the whole path of each value.
    if (this.#listsNames) spend(path.length);
    const below = (step: string): string => (path === '' ? step : `${path}.${step}`);
    if (isList(value)) {
      const items = value.map((item, index) => this.#inBody(item, below(`[${index}]`)));
      return items.every((item, index) => Object.is(item, value[index])) ? value : items;
    }
    if (!(value instanceof ValueMap)) return this.#masked(asString(value), path || 'body', false) ?? value;
    value.retain((key, index) => {
      const action = this.#policy.actionFor(key);
      if (action === 'ignore' || action === 'remove') return this.#keeps(action, below(key));
      const inner = value.valueAt(index);
      if (action === 'mask') this.#summary?.note('masked', below(key));
      const redacted = action === 'mask' ? this.#policy.mask(stringOrEmpty(inner)) : this.#inBody(inner, below(key));
      if (redacted !== inner) value.setAt(index, redacted);
      return true;
    });
    return value;
  }
}

export const create: CreateProcessor<Config> = (config, { signal }, next) => {
  const { attributes, log } = new Redactor(config);
  return viewProcessor(next, (view) => {
    view.each('resource', attributes);
    view.each('scope', attributes);
    view.each('item', signal === 'logs' ? log : attributes);
    if (signal === 'traces') view.each('event', attributes);
  });
};
