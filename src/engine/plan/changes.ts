// What a reload has to replace, and what it may keep.
import { isDeepStrictEqual } from 'node:util';
import type { ComponentPlan, Plan } from './plan.ts';

export const nameOf = ({ kind, id }: Pick<ComponentPlan, 'kind' | 'id'>): string => `${kind} ${id}`;

/**
 * The extensions, receivers and exporters that can go on as they are, by `nameOf`: their settings are the same, and so
 * are those of every extension that they name. Processors and connectors are always made anew.
 */
export function unchanged(before: Plan | undefined, after: Plan): Set<string> {
  const keepable = (plan: Plan): ComponentPlan[] => [...plan.extensions, ...plan.receivers, ...plan.exporters];
  // The engine owns an exporter's queues, so a change to their settings does not replace the exporter.
  const comparable = (plan: ComponentPlan): unknown => ({ ...plan, deliveries: undefined });
  const earlier = new Map((before ? keepable(before) : []).map((plan) => [nameOf(plan), comparable(plan)]));
  const kept = new Set<string>();
  for (const plan of keepable(after)) {
    const hasItsExtensions = plan.uses.every((id) => kept.has(`extension ${id}`));
    if (hasItsExtensions && isDeepStrictEqual(earlier.get(nameOf(plan)), comparable(plan))) kept.add(nameOf(plan));
  }
  return kept;
}

/** Why a reload cannot apply `after`, or undefined if it can. */
export function whyRestart(before: Plan, after: Plan): string | undefined {
  if (!isDeepStrictEqual(before.sharding, after.sharding))
    return 'service::sharding has changed, which takes a restart';
  const kept = unchanged(before, after);
  const storage = after.extensions.find(
    (plan) =>
      plan.provides.includes('storage') &&
      !kept.has(nameOf(plan)) &&
      before.extensions.some(({ id }) => id === plan.id),
  );
  return storage && `extensions::${storage.id} has changed, which takes a restart, since its files are open`;
}
