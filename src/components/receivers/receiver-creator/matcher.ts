// Decides which receivers an endpoint should have, from its hint or else from the templates.

import { messageOf } from '../../../base/errors.ts';
import type { Tree } from '../../../config/document.ts';
import type { ReceiverDefinition, Registry } from '../../../contract/definition.ts';
import { ENDPOINT_TYPES, type Endpoint, type EndpointType, type Texts } from '../../../contract/discovery.ts';
import type { ReceiverContext } from '../../../contract/runtime.ts';
import type { Config } from './config.ts';
import { compileRule, compileTree, type Expand, typesIn } from './expressions.ts';
import { Hints } from './hints.ts';
import { decoded, startable, withTarget } from './startable.ts';

/** A receiver that should run for an endpoint. It is plain data, so that two specs can be compared. */
export interface ChildSpec {
  /** Stays the same for as long as the endpoint has this receiver. */
  readonly key: string;
  /** The template's ID, or the hinted type. Metrics use it as a label, since there is no limit to the endpoints. */
  readonly name: string;
  readonly target: string;
  readonly definition: ReceiverDefinition;
  readonly config: unknown;
  readonly attributes: Texts;
  readonly isHinted: boolean;
  /** The pod's UID, if the endpoint is a container or a port. */
  readonly pod: string | undefined;
}

interface Template {
  readonly name: string;
  readonly definition: ReceiverDefinition;
  readonly matches: Expand<boolean>;
  readonly keys: Expand;
  readonly attributes: Expand;
}

const OF_POD = { 'k8s.pod.name': '`pod.name`', 'k8s.pod.uid': '`pod.uid`', 'k8s.namespace.name': '`pod.namespace`' };

const DEFAULT_ATTRIBUTES: Readonly<Record<EndpointType, Texts>> = {
  hostport: {},
  pod: { 'k8s.pod.name': '`name`', 'k8s.pod.uid': '`uid`', 'k8s.namespace.name': '`namespace`' },
  port: OF_POD,
  'pod.container': {
    ...OF_POD,
    'k8s.container.name': '`container_name`',
    'container.id': '`container_id`',
    'container.image.name': '`container_image`',
  },
  'k8s.service': { 'k8s.namespace.name': '`namespace`' },
  'k8s.ingress': { 'k8s.namespace.name': '`namespace`' },
  'k8s.node': { 'k8s.node.name': '`name`', 'k8s.node.uid': '`uid`' },
};

/** Counts `EXPR(` in a config. A pod's labels and annotations must not become code in a trusted template. */
const expressionsIn = (keys: unknown): number => JSON.stringify(keys).split('EXPR(').length;

export class EndpointMatcher {
  readonly #context: ReceiverContext;
  readonly #hints: Hints;
  readonly #templates: Template[] = [];
  readonly #attributes: ReadonlyMap<EndpointType, Expand>;
  readonly #cache = new WeakMap<Endpoint, ChildSpec[]>();

  constructor(config: Config, context: ReceiverContext, registry: Registry) {
    this.#context = context;
    this.#hints = new Hints(config.discovery, registry, context.signals, context.clock.now());
    this.#attributes = new Map(
      ENDPOINT_TYPES.map((type) => [
        type,
        compileTree({ ...DEFAULT_ATTRIBUTES[type], ...config.resource_attributes[type] }, [type]),
      ]),
    );
    for (const [name, { rule, config: written, resource_attributes }] of Object.entries(config.receivers)) {
      const [definition, types] = [startable(registry, name), typesIn(rule)];
      const expand = compileTree(written, types);
      const keys: Expand = (endpoint) => {
        const expanded = expand(endpoint);
        if (expressionsIn(expanded) > expressionsIn(written)) throw new Error('a value of the endpoint has "EXPR("');
        return expanded;
      };
      if (definition.signals.some((signal) => context.signals.includes(signal)))
        this.#templates.push({
          name,
          definition,
          matches: compileRule(rule),
          keys,
          attributes: compileTree(resource_attributes, types),
        });
      else context.log.warn('A receiver is never started, since no pipeline here takes its signal', { receiver: name });
    }
  }

  /** A bad hint or template is logged once for each state of the endpoint, and affects only its own receiver. */
  specsFor(endpoint: Endpoint): ChildSpec[] {
    const specs =
      this.#cache.get(endpoint) ??
      this.#hinted(endpoint) ??
      this.#templates.flatMap((each) => this.#matched(each, endpoint));
    this.#cache.set(endpoint, specs);
    return specs;
  }

  #hinted(endpoint: Endpoint): ChildSpec[] | undefined {
    try {
      const hinted = this.#hints.of(endpoint);
      return (
        hinted && [{ ...this.#commonFields(endpoint, `hint/${hinted.definition.type}`), ...hinted, isHinted: true }]
      );
    } catch (error) {
      return this.#refuse('A hint is refused', 'hint', endpoint, error);
    }
  }

  #matched({ name, definition, matches, keys, attributes }: Template, endpoint: Endpoint): ChildSpec[] {
    try {
      if (!matches(endpoint)) return [];
      const config = decoded(definition, withTarget(definition, keys(endpoint) as Tree, endpoint.target));
      return [{ ...this.#commonFields(endpoint, name, attributes), definition, config, isHinted: false }];
    } catch (error) {
      return this.#refuse('A template does not fit an endpoint', name, endpoint, error);
    }
  }

  #commonFields(endpoint: Endpoint, name: string, own?: Expand): Omit<ChildSpec, 'definition' | 'config' | 'isHinted'> {
    const values = { ...(this.#attributes.get(endpoint.type)?.(endpoint) as Tree), ...(own?.(endpoint) as Tree) };
    const texts = Object.entries(values).map(([key, value]) => [
      key,
      typeof value === 'object' && value ? JSON.stringify(value) : String(value ?? ''),
    ]);
    const attributes = Object.fromEntries(texts.filter(([, text]) => text !== ''));
    const pod = (endpoint.details.pod as Texts | undefined)?.uid;
    return { key: `${name}/${endpoint.id}`, name, target: endpoint.target, attributes, pod };
  }

  #refuse(message: string, name: string, { id, details }: Endpoint, error: unknown): [] {
    const { log, metrics, id: receiver } = this.#context;
    const pod = details.pod as Texts | undefined;
    metrics.counter('sluice_receiver_creator_errors', { receiver, template: name }).value++;
    log.warn(message, {
      receiver: name,
      endpoint: id,
      pod: pod && `${pod.namespace}/${pod.name}`,
      reason: messageOf(error).slice(0, 500),
    });
    return [];
  }
}
