// Which receivers can be started while the gateway runs, and how one is pointed at an endpoint.

import { withSuggestion } from '../../../base/nearest.ts';
import { jsonSchemaOf } from '../../../config/annotations.ts';
import { decode } from '../../../config/decode.ts';
import { ConfigDocument, formatProblem, isMap, type Tree } from '../../../config/document.ts';
import type { ReceiverDefinition, Registry } from '../../../contract/definition.ts';
import { typeOf } from '../../../contract/kind.ts';

export const receiverOfType = ({ definitions }: Registry, name: string | undefined): ReceiverDefinition | undefined =>
  definitions
    .filter((each) => each.kind === 'receiver')
    .find(({ type, aliases = [] }) => [type, ...aliases].includes(name ?? ''));

function whyNotStartable({ listeners, compose, examine, isFromPlugin }: ReceiverDefinition): string | undefined {
  if (listeners) return 'it listens, and listeners are opened only with the config';
  if (isFromPlugin) return "it is a plugin's";
  return compose || examine ? 'it is made of other components' : undefined;
}

export function startable(registry: Registry, id: string): ReceiverDefinition {
  const definition = receiverOfType(registry, typeOf(id));
  const known = registry.definitions.flatMap((each) =>
    each.kind === 'receiver' && !whyNotStartable(each) ? each.type : [],
  );
  if (!definition) throw new Error(withSuggestion(`there is no receiver of type "${typeOf(id) ?? id}"`, id, known));
  if (whyNotStartable(definition)) throw new Error(`cannot be started for an endpoint: ${whyNotStartable(definition)}`);
  return definition;
}

const urlOf = (target: string): string => (target.includes('://') ? target : `http://${target}`);

/** Returns `keys` with `target` filled in wherever they name no endpoint of their own. */
export function withTarget({ type, schema }: ReceiverDefinition, keys: Tree, target: string): Tree {
  if (type === 'nginx') return { endpoint: `${urlOf(target)}/status`, ...keys };
  if (type !== 'http_check') return jsonSchemaOf(schema).properties?.endpoint ? { endpoint: target, ...keys } : keys;
  // A hint gives its URL as `endpoint`, whatever the scraper.
  const { endpoint, ...rest } = keys;
  const targets = rest.targets ?? [{}];
  const lacksUrl = (each: unknown): each is Tree => isMap(each) && !each.endpoint && !each.endpoints;
  if (!Array.isArray(targets) || !targets.some(lacksUrl)) return keys;
  return {
    ...rest,
    targets: targets.map((each) => (lacksUrl(each) ? { ...each, endpoint: endpoint ?? urlOf(target) } : each)),
  };
}

/** Validates `keys` and returns the config, or throws with every problem. It converts values in `keys` in place. */
export function decoded({ schema }: ReceiverDefinition, keys: Tree): unknown {
  const document = new ConfigDocument();
  document.value = keys;
  const config = decode(document, [], schema);
  if (config === undefined) throw new Error(document.problems.map(formatProblem).join('; '));
  return config;
}
