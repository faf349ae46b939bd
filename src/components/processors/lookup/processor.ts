// Collects the keys that a batch needs, waits for their results up to a timeout, and sets attributes from them.

import { setImmediate as nextTurn } from 'node:timers/promises';
import { within } from '../../../base/wait.ts';
import type { CreateProcessor, PipelineContext, Processor } from '../../../contract/runtime.ts';
import type { Consumer } from '../../../otlp/batch.ts';
import type { Unit } from '../../../otlp/slices.ts';
import { COST, hold } from '../../../otlp/view/allowance.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewProcessor } from '../../../otlp/view/processor.ts';
import type { View } from '../../../otlp/view/view.ts';
import type { Config } from './definition.ts';
import { type BatchLookups, KeyResolver } from './key-resolver.ts';
import { type LookupRule, stagesOf } from './rules.ts';
import type { CreateLookupSource } from './source.ts';

const DEFAULT_TIMEOUT_MS = 5000;
/** At a reload or a shutdown, batches wait until their own timeout, but no longer than this. The engine allows 15 s. */
const STOP_GRACE_MS = DEFAULT_TIMEOUT_MS;
const DNS_CACHE = { enabled: true, size: 10_000, ttl: 300_000, negative_ttl: 60_000 };
/** A longer value is not looked up, so that the cache's size bounds its memory. */
const MAX_KEY_LENGTH = 4096;

interface NeededKey {
  readonly rule: LookupRule;
  readonly holder: Message;
  /** Undefined if the value is too long to look up. */
  readonly key: string | undefined;
}

function keysNeededBy(rules: readonly LookupRule[], view: View): NeededKey[] {
  const needed: NeededKey[] = [];
  for (const rule of rules) {
    view.each(rule.level, (holder) => {
      const key = rule.keyOf(holder, view.batch.metadata);
      if (key === '') return;
      const isShort = key.length <= MAX_KEY_LENGTH;
      hold(COST.entry + (isShort ? key.length : 0));
      needed.push({ rule, holder, key: isShort ? key : undefined });
    });
  }
  return needed;
}

/** A record that writes to its resource does so for all the other records of that resource. */
const unitOf = ({ lookups }: Config): Unit =>
  lookups.some((each) => each.attributes.some(({ context = each.context }) => context === 'resource'))
    ? 'resource'
    : 'item';

/** Creates the processor with the given source, which may be built in or come from a plugin. */
export async function lookupWith(
  createSource: CreateLookupSource<Config['source']>,
  config: Config,
  context: PipelineContext,
  next: Consumer,
): Promise<Processor> {
  const cache = config.cache ?? config.source.cache ?? (config.source.type === 'dns' ? DNS_CACHE : undefined);
  const timeoutMs = config.timeout ?? ('timeout' in config.source ? config.source.timeout : DEFAULT_TIMEOUT_MS);
  const stages = await stagesOf(config, context);
  const source = await createSource(config.source, context, () => keyResolver.clearCache());
  const limits = { cache: cache?.enabled === false ? undefined : cache, concurrency: config.max_concurrency };
  const keyResolver: KeyResolver = new KeyResolver(source, limits, context);

  function enrich(view: View, lookups: BatchLookups, stage: number): Promise<void> | undefined {
    const needed = keysNeededBy(stages[stage], view);
    const apply = (): Promise<void> | undefined => {
      for (const { rule, holder, key } of needed) rule.apply(holder, key && lookups.results.get(key));
      return stage + 1 < stages.length ? enrich(view, lookups, stage + 1) : undefined;
    };
    const keys = needed.flatMap(({ key }) => key ?? []);
    const resolving = keyResolver.resolve(keys, lookups);
    return resolving ? resolving.then(() => view.work(apply)) : apply();
  }

  /** One promise for each batch that waits for results. */
  const waiting = new Set<Promise<void>>();

  /** The slices of a batch come one after the other, and have one timeout together. */
  const deadlines = new WeakMap<object, number>();

  function consumeView(view: View): Promise<void> | undefined {
    const run = view.batch.slice?.run;
    const deadline = (run && deadlines.get(run)) ?? context.clock.now() + timeoutMs;
    if (run) deadlines.set(run, deadline);
    const enriching = enrich(view, { results: new Map(), deadline }, 0);
    if (!enriching) return undefined;
    const untrack = (): void => void waiting.delete(enriching);
    waiting.add(enriching);
    enriching.then(untrack, untrack);
    return enriching;
  }

  async function stop(): Promise<void> {
    if (waiting.size > 0) await within(Promise.allSettled(waiting), STOP_GRACE_MS);
    keyResolver.stop();
    // The waiting batches continue in this turn of the event loop, before the engine stops the components downstream.
    await nextTurn();
    await source.stop?.();
  }

  return { start: () => source.start?.(), stop, ...viewProcessor(next, consumeView, unitOf(config)) };
}

export const create: CreateProcessor<Config> = async (config, context, next) => {
  const module: { create: CreateLookupSource<Config['source']> } = await import(`./sources/${config.source.type}.js`);
  return lookupWith(module.create, config, context, next);
};
