// Adapts a plugin's processor to the component contract.
import { messageOf } from '../../../base/errors.ts';
import type { CreateProcessor } from '../../../contract/runtime.ts';
import { keep } from '../../../otlp/keep.ts';
import { OverAllowance } from '../../../otlp/view/allowance.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { ViewItem } from '../item.ts';
import { instanceOf, lifecycleOf, type PluginConfig } from '../module.ts';
import type { Processor } from '../types.ts';

type Config = PluginConfig & { readonly shared: { readonly error_mode: 'ignore' | 'propagate' } };

const NOT_ASYNC = 'its process must not be async; to ask another service, define a lookup source';

export const create: CreateProcessor<Config> = async (config, context, next) => {
  const processor = await instanceOf<Processor>(config, context, { method: 'process' });
  if (processor.process.constructor.name === 'AsyncFunction') throw new Error(NOT_ASYNC);
  const errors = context.metrics.counter('sluice_plugin_errors', { component: context.id });
  return {
    ...lifecycleOf(processor, context),
    ...viewProcessor(next, (view) =>
      // A plugin may hold on to an item, and knows nothing of when buffers are freed.
      keep(view).each('item', (message) => {
        try {
          const result: unknown = processor.process(new ViewItem(message, view.batch));
          if (result instanceof Promise) {
            // An unhandled rejection would kill the shard.
            result.catch(() => {});
            throw new Error(NOT_ASYNC);
          }
        } catch (error) {
          if (error instanceof OverAllowance) throw error;
          errors.value++;
          context.log.warn('A plugin failed on an item', { error: messageOf(error) });
          if (config.shared.error_mode === 'propagate') throw error;
        }
      }),
    ),
  };
};
