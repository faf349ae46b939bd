import type { CreateProcessor } from '../../../contract/runtime.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { selectorOf } from '../match/matcher.ts';
import { compileActions } from '../shared/actions.ts';
import type { Config } from './definition.ts';

export const create: CreateProcessor<Config> = (config, { signal, log }, next) => {
  const edit = compileActions(config.actions, log);
  const isSelected = selectorOf(config.include, config.exclude);
  return viewProcessor(next, (view) => {
    const { metadata } = view.batch;
    let record: Message | undefined;
    let edits = false;
    view.each('item', (item) => {
      // A data point is selected by its metric.
      const own = signal === 'metrics' ? (item.parent?.parent as Message) : item;
      if (own !== record) edits = isSelected(own);
      record = own;
      if (edits) edit(item.attributes, metadata);
    });
  });
};
