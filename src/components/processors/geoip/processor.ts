import { messageOf } from '../../../base/errors.ts';
import type { CreateProcessor } from '../../../contract/runtime.ts';
import { OverAllowance } from '../../../otlp/view/allowance.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import { WatchedFile } from '../shared/watched-file.ts';
import { GeoDatabase } from './database.ts';
import type { Config } from './definition.ts';

const MAX_DATABASE_BYTES = 1024 * 1024 * 1024;

export const create: CreateProcessor<Config> = (config, context, next) => {
  const { database_path: path, reload_interval: everyMs } = config.providers.maxmind;
  const parse = (bytes: Buffer): GeoDatabase => new GeoDatabase(bytes);
  const file = new WatchedFile({ path, everyMs, maxBytes: MAX_DATABASE_BYTES, parse }, context);

  function locate({ attributes }: Message): void {
    for (const key of config.attributes) {
      const address = attributes.get(key);
      const geo = typeof address === 'string' ? file.content.locate(address) : undefined;
      if (!geo) continue;
      for (const [name, value] of geo) attributes.set(name, value);
      return;
    }
  }

  return {
    start: () => file.start(),
    stop: () => file.stop(),
    ...viewProcessor(next, (view) =>
      view.each(config.context === 'record' ? 'item' : 'resource', (holder) => {
        try {
          locate(holder);
        } catch (error) {
          if (error instanceof OverAllowance) throw error;
          context.log.warn('The location database is damaged', { path, error: messageOf(error) });
        }
      }),
    ),
  };
};
