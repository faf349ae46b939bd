import { isDeepStrictEqual } from 'node:util';
import type { Registry } from '../../../contract/definition.ts';
import type { Endpoint, Observer } from '../../../contract/discovery.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { Child } from './child.ts';
import { Surroundings } from './child-contexts.ts';
import { States } from './child-states.ts';
import type { Config } from './config.ts';
import { Matcher, type Wanted } from './matcher.ts';

export const create: CreateReceiver<Config> = async (config, context) => {
  const { registry }: { registry: Registry } = await import(String(config.registryModule));
  const matcher = new Matcher(config, context, registry);
  const states = new States(context);
  const surroundings = new Surroundings(context, states);
  const byObserver = new Map<string, readonly Endpoint[]>();
  /** By key, the latest. One that is ending stays until it has ended. */
  const children = new Map<string, Child>();
  const cleanUps: (() => void)[] = [];
  const running = (): Child[] => [...children.values()].filter((child) => !child.isEnding);

  function forgetGonePods(): void {
    const seen = [...byObserver.values()].flat().map(({ type, details }) => type === 'pod' && details.uid);
    states.keepOnly(new Set([...seen, ...[...children.values()].map(({ wanted }) => wanted.pod)]));
  }

  function start(wanted: Wanted): void {
    const predecessor = children.get(wanted.key);
    predecessor?.endNow();
    const child = new Child(wanted, surroundings.contextFor(wanted), predecessor?.ended);
    children.set(wanted.key, child);
    void child.ended.then(() => {
      if (children.get(wanted.key) === child) children.delete(wanted.key);
      forgetGonePods();
    });
  }

  function reconcile(): void {
    const all = [...byObserver.values()].flat().flatMap((endpoint) => matcher.wantedFor(endpoint));
    const missing = new Map(all.map((wanted) => [wanted.key, wanted]));
    for (const child of running()) {
      const wanted = missing.get(child.wanted.key);
      missing.delete(child.wanted.key);
      if (!wanted) child.endSoon();
      else if (!isDeepStrictEqual(wanted, child.wanted)) start(wanted);
    }
    const room = config.max_receivers - running().length;
    for (const wanted of [...missing.values()].slice(0, room)) start(wanted);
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
