import type { CreateProcessor } from '../../../contract/runtime.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { selectorOf } from '../match/matcher.ts';
import { compileActions } from '../shared/actions.ts';
import type { Config } from './definition.ts';

export const create: CreateProcessor<Config> = (config, { signal, log }, next) => {
  const edit = compileActions(config.actions, log);
  const isSelected = selectorOf(config.include, config.exclude);
  return viewProcessor(next, (view) => {
    const { metadata } = view.batch;
    view.each('record', (record) => {
      if (!isSelected(record)) return;
      if (signal !== 'metrics') edit(record.attributes, metadata);
      else for (const point of record.children) edit(point.attributes, metadata);
    });
  });
};
