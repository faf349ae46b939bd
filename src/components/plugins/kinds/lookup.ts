// The `lookup` processor as it runs when plugins have added lookup sources.
import type { CreateProcessor } from '../../../contract/runtime.ts';
import type { Config } from '../../processors/lookup/definition.ts';
import { create as createBuiltIn, lookupWith } from '../../processors/lookup/processor.ts';
import { fromPluginValue } from '../item.ts';
import { instanceOf, lifecycleOf, type PluginConfig } from '../module.ts';
import type { LookupSource } from '../types.ts';

const found = (value: unknown) => (value === undefined ? undefined : fromPluginValue(value));

export const create: CreateProcessor<Config & { plugin: PluginConfig | undefined }> = async (config, context, next) => {
  if (!config.plugin) return createBuiltIn(config, context, next);
  const source = await instanceOf<LookupSource>(config.plugin, context, { method: 'lookup' });
  const lookup = (key: string) => {
    const answer = source.lookup(key);
    return answer instanceof Promise ? answer.then(found) : found(answer);
  };
  return lookupWith(() => ({ ...lifecycleOf(source, context), lookup }), config, context, next);
};
