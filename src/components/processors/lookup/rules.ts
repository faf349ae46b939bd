// Turns both forms of the config, `attributes` and `lookups`, into one list of rules.

import { messageOf } from '../../../base/errors.ts';
import type { PipelineContext } from '../../../contract/runtime.ts';
import type { Metadata } from '../../../otlp/batch.ts';
import { OverAllowance } from '../../../otlp/view/allowance.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { asString, fromPlain } from '../../../otlp/view/text.ts';
import { forkValue, ValueMap } from '../../../otlp/view/value.ts';
import { allows, put } from '../shared/put.ts';
import type { Config } from './definition.ts';
import type { LookupResult } from './key-resolver.ts';

type Output = Config['lookups'][number]['attributes'][number];

export interface LookupRule {
  readonly level: 'item' | 'resource';
  /** Returns '' when there is nothing to look up. */
  keyOf(holder: Message, metadata: Metadata): string;
  apply(holder: Message, found: LookupResult): void;
}

function applier(outputs: readonly Output[], defaultContext: string): LookupRule['apply'] {
  const fallbacks = outputs.map((output) => fromPlain(output.default));
  return (holder, found) => {
    for (let i = 0; i < outputs.length; i++) {
      const { source, destination, action, context = defaultContext } = outputs[i];
      const value = (source ? (found instanceof ValueMap ? found.get(source) : null) : found) ?? fallbacks[i];
      const { attributes } = context === 'resource' ? holder.resource : holder;
      if (value !== null) put(attributes, destination, forkValue(value), action);
    }
  };
}

function attributeRule({ key, from_attribute: from, context, ...result }: Config['attributes'][number]): LookupRule {
  return {
    level: context === 'record' ? 'item' : 'resource',
    keyOf: ({ attributes }) => (allows(attributes, key, result.action) ? asString(attributes.get(from)) : ''),
    apply: applier([{ ...result, destination: key }], context),
  };
}

async function ottlRule(
  config: Config['lookups'][number],
  { signal, log, metrics, id }: PipelineContext,
): Promise<LookupRule> {
  const read = (await import('./ottl-key.ts')).ottlKey(config.key, signal);
  const errors = metrics.counter('sluice_ottl_errors', { component: id, error_mode: 'ignore' });
  return {
    level: 'item',
    keyOf(item, metadata) {
      try {
        return read(item, metadata);
      } catch (error) {
        if (error instanceof OverAllowance) throw error;
        errors.value++;
        log.warn('The key of a look-up failed', { key: config.key, error: messageOf(error) });
        return '';
      }
    },
    apply: applier(config.attributes, config.context),
  };
}

/**
 * Groups the rules into stages. The keys of one stage are looked up together. A rule that reads or sets an attribute
 * that an earlier rule of the stage sets starts a new stage.
 */
export async function stagesOf(config: Config, context: PipelineContext): Promise<LookupRule[][]> {
  const stages: LookupRule[][] = [[]];
  let written: string[] = [];
  const add = (rule: LookupRule, uses: (name: string) => boolean, writes: readonly string[]): void => {
    if (written.some((name) => uses(name) || writes.includes(name))) {
      stages.push([]);
      written = [];
    }
    stages[stages.length - 1].push(rule);
    written.push(...writes);
  };
  for (const each of config.attributes) add(attributeRule(each), (name) => name === each.from_attribute, [each.key]);
  for (const each of config.lookups) {
    const writes = each.attributes.map(({ destination }) => destination);
    add(await ottlRule(each, context), (name) => each.key.includes(`"${name}"`), writes);
  }
  return stages;
}
