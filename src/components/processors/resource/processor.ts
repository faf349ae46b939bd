import type { CreateProcessor } from '../../../contract/runtime.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { compileActions } from '../shared/actions.ts';
import type { Config } from './definition.ts';

export const create: CreateProcessor<Config> = (config, { log }, next) => {
  const edit = compileActions(config.attributes, log);
  return viewProcessor(next, (view) =>
    view.each('resource', ({ attributes }) => edit(attributes, view.batch.metadata)),
  );
};
