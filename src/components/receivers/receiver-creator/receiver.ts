// Starts and stops child receivers, so that they match the endpoints that the observers report.
import { isDeepStrictEqual } from 'node:util';
import type { Registry } from '../../../contract/definition.ts';
import type { Endpoint, Observer } from '../../../contract/discovery.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { ChildReceiver } from './child.ts';
import { ChildContexts } from './child-contexts.ts';
import { ChildStates } from './child-states.ts';
import type { Config } from './config.ts';
import { type ChildSpec, EndpointMatcher } from './matcher.ts';

export const create: CreateReceiver<Config> = async (config, context) => {
  const { registry }: { registry: Registry } = await import(String(config.registryModule));
  const matcher = new EndpointMatcher(config, context, registry);
  const states = new ChildStates(context);
  const contexts = new ChildContexts(context, states);
  const byObserver = new Map<string, readonly Endpoint[]>();
  /** The latest child for each key. A child that is ending stays here until it has ended. */
  const children = new Map<string, ChildReceiver>();
  const cleanUps: (() => void)[] = [];
  const running = (): ChildReceiver[] => [...children.values()].filter((child) => !child.isEnding);

  function forgetGonePods(): void {
    const seen = [...byObserver.values()].flat().map(({ type, details }) => type === 'pod' && details.uid);
    states.keepOnly(new Set([...seen, ...[...children.values()].map(({ spec }) => spec.pod)]));
  }

  function start(spec: ChildSpec): void {
    const predecessor = children.get(spec.key);
    predecessor?.endNow();
    const child = new ChildReceiver(spec, contexts.contextFor(spec), predecessor?.ended);
    children.set(spec.key, child);
    void child.ended.then(() => {
      if (children.get(spec.key) === child) children.delete(spec.key);
      forgetGonePods();
    });
  }

  function reconcile(): void {
    const all = [...byObserver.values()].flat().flatMap((endpoint) => matcher.specsFor(endpoint));
    const missing = new Map(all.map((spec) => [spec.key, spec]));
    for (const child of running()) {
      const spec = missing.get(child.spec.key);
      missing.delete(child.spec.key);
      if (!spec) child.endSoon();
      else if (!isDeepStrictEqual(spec, child.spec)) start(spec);
    }
    const room = config.max_receivers - running().length;
    for (const spec of [...missing.values()].slice(0, room)) start(spec);
    if (missing.size > room)
      context.log.warn('Receivers wait, since max_receivers run', { waiting: missing.size - room });
    forgetGonePods();
  }

  return {
    start() {
      cleanUps.push(
        context.metrics.gauge('sluice_receiver_creator_receivers', { receiver: context.id }, () => running().length),
      );
      for (const id of new Set(config.watch_observers)) {
        const unwatch = context.extension<Observer>(id).watch((endpoints) => {
          byObserver.set(id, endpoints);
          reconcile();
        });
        cleanUps.push(unwatch);
      }
    },
    async stop() {
      for (const cleanUp of cleanUps) cleanUp();
      for (const child of children.values()) child.endNow();
      await Promise.all([...children.values()].map(({ ended }) => ended));
    },
  };
};
