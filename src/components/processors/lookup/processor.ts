import { setImmediate as nextTurn } from 'node:timers/promises';
import { within } from '../../../base/wait.ts';
import type { CreateProcessor, PipelineContext, Processor } from '../../../contract/runtime.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import type { View } from '../../../otlp/view/view.ts';
import { Asker, type Round } from './asker.ts';
import type { Config } from './definition.ts';
import { type Rule, stagesOf } from './rules.ts';
import type { CreateSource } from './source.ts';

const USUAL_TIMEOUT_MS = 5000;
/** At a reload or a shutdown, how long batches still wait for their answers. */
const LAST_ANSWERS_MS = 250;
const DNS_CACHE = { enabled: true, size: 10_000, ttl: 300_000, negative_ttl: 60_000 };
/** A longer value is not looked up, so that the cache's size bounds its memory. */
const MAX_KEY_LENGTH = 4096;

interface Wanted {
  readonly rule: Rule;
  readonly holder: Message;
  readonly key: string;
}

function wantedBy(rules: readonly Rule[], view: View): Wanted[] {
  const wanted: Wanted[] = [];
  for (const rule of rules) {
    view.each(rule.level, (holder) => {
      const key = rule.keyOf(holder, view.batch.metadata);
      if (key !== '') wanted.push({ rule, holder, key });
    });
  }
  return wanted;
}

/** The processor, on any source. */
export async function lookupWith(
  createSource: CreateSource<Config['source']>,
  config: Config,
  context: PipelineContext,
  next: Consumer,
): Promise<Processor> {
  const cache = config.cache ?? config.source.cache ?? (config.source.type === 'dns' ? DNS_CACHE : undefined);
  const timeoutMs = config.timeout ?? ('timeout' in config.source ? config.source.timeout : USUAL_TIMEOUT_MS);
  const stages = await stagesOf(config, context);
  const source = await createSource(config.source, context, () => asker.forget());
  const limits = { cache: cache?.enabled === false ? undefined : cache, concurrency: config.max_concurrency };
  const asker: Asker = new Asker(source, limits, context);

  function enrich(view: View, round: Round, stage: number): Promise<void> | undefined {
    const wanted = wantedBy(stages[stage], view);
    const apply = (): Promise<void> | undefined => {
      for (const { rule, holder, key } of wanted) rule.apply(holder, round.answers.get(key));
      return stage + 1 < stages.length ? enrich(view, round, stage + 1) : undefined;
    };
    const keys = wanted.map(({ key }) => key).filter(({ length }) => length <= MAX_KEY_LENGTH);
    const asking = asker.ask(keys, round);
    return asking ? asking.then(apply) : apply();
  }

  /** One promise for each batch that waits for answers. */
  const waiting = new Set<Promise<void>>();

  function take(view: View): Promise<void> | undefined {
    const enriching = enrich(view, { answers: new Map(), deadline: context.clock.now() + timeoutMs }, 0);
    if (!enriching) return undefined;
    const forget = (): void => void waiting.delete(enriching);
    waiting.add(enriching);
    enriching.then(forget, forget);
    return enriching;
  }

  async function stop(): Promise<void> {
    if (waiting.size > 0) await within(Promise.allSettled(waiting), LAST_ANSWERS_MS);
    asker.stop();
    // The batches go on in this turn, before the engine stops the components after this one.
    await nextTurn();
    await source.stop?.();
  }

  return { start: () => source.start?.(), stop, ...viewProcessor(next, take) };
}

export const create: CreateProcessor<Config> = async (config, context, next) => {
  const module: { create: CreateSource<Config['source']> } = await import(`./sources/${config.source.type}.js`);
  return lookupWith(module.create, config, context, next);
};
