import { Sampler } from '../../../base/telemetry/log.ts';
import { EncodingRoom } from '../../../contract/encoding-room.ts';
import { DELIVERED, itemised, type Outcome, UNSENT } from '../../../contract/outcome.ts';
import type { CreateExporter } from '../../../contract/runtime.ts';
import { toJson } from '../../../otlp/json/write.ts';
import { SIGNAL_FACTS } from '../../../otlp/signal.ts';
import { leadingItems, withRestUnsent } from '../shared/limits.ts';
import type { Config } from './definition.ts';
import { detailedLines, recordLines } from './text.ts';

/** It decodes all that it prints at once, so it prints a very large batch in several parts. */
const COST = { decodes: true, maxTextBytes: 3 * 1024 * 1024, maxRecordBytes: 1024 * 1024, maxValues: 50_000 };

export const create: CreateExporter<Config> = (config, context) => {
  const sampler = new Sampler();
  const sampling = {
    enabled: true,
    tick: 1000,
    initial: config.sampling_initial,
    thereafter: config.sampling_thereafter,
  };
  const log = context.log.unsampled();
  const describe = { basic: undefined, normal: recordLines, detailed: detailedLines }[config.verbosity];

  /** Nothing is lost when a record is not shown, so its sender must not be refused. */
  function skipRejected(outcome: Outcome, count: number): Outcome {
    if (outcome.kind !== 'itemised') return outcome;
    log.info('Records are too large to show', { records: outcome.items.filter((item) => item !== UNSENT).length });
    return itemised(
      outcome.items.map((item) => (item === UNSENT ? item : DELIVERED)),
      count,
    );
  }

  return {
    encodingRoom: describe && new EncodingRoom(),
    async send(request) {
      const { signal } = request;
      if (sampler.heldBackBefore(signal, Date.now(), sampling) === undefined) return DELIVERED;
      const part = describe && leadingItems(request, COST);
      if (part && 'kind' in part) return skipRejected(part, request.items);
      const { items } = part ?? request;
      const title = signal[0].toUpperCase() + signal.slice(1);
      const counts = { [SIGNAL_FACTS[signal].items.replace('_', ' ')]: items };
      const details = part && describe?.(JSON.parse(toJson(signal, part.bytes).toString())).join('\n');
      if (config.use_internal_logger) {
        log.info(title, counts);
        if (details) log.info(details);
      } else {
        const text = `${title}\t${JSON.stringify(counts)}\n${details ? `${details}\n` : ''}`;
        await new Promise((resolve) => process.stdout.write(text, resolve));
      }
      return withRestUnsent(DELIVERED, items, request);
    },
  };
};
