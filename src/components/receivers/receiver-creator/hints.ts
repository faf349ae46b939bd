// Reads hints: the annotations with which a pod asks for a receiver. Their author is not trusted: see confine.ts.
import { join } from 'node:path';
import { ConfigDocument, formatProblem, type Tree } from '../../../config/document.ts';
import { mergeYaml } from '../../../config/merge.ts';
import type { ReceiverDefinition, Registry } from '../../../contract/definition.ts';
import type { Endpoint, ObjectDetails } from '../../../contract/discovery.ts';
import type { Signal } from '../../../otlp/signal.ts';
import type { Config } from './config.ts';
import { checkAliases, checkBackticks, checkKeys, confined, HINTABLE } from './confine.ts';
import { compileTree } from './expressions.ts';
import { decoded, receiverOfType, startable, withTarget } from './startable.ts';

const PREFIX = 'io.opentelemetry.discovery';
const MAX_CONFIG_CHARS = 16 * 1024;
/** The limit on a hint's config after its expressions are evaluated. */
const MAX_EXPANDED_CHARS = 64 * 1024;
const NAME = /^[a-z0-9][a-z0-9.-]*$/i;
const LOG_DEFAULTS = {
  include_file_path: true,
  include_file_name: false,
  operators: [{ id: 'container-parser', type: 'container' }],
};

export interface HintedReceiver {
  readonly definition: ReceiverDefinition;
  readonly config: unknown;
}

function keysOf(definition: ReceiverDefinition, yaml: string, endpoint: Endpoint): Tree {
  if (yaml.length > MAX_CONFIG_CHARS) throw new Error('its config is longer than 16 KiB');
  checkAliases(yaml);
  const document = new ConfigDocument();
  mergeYaml(document, 'config', yaml);
  if (document.problems.length > 0) throw new Error(formatProblem(document.problems[0]));
  // The keys are checked twice: first for what the expressions would run, and then for what they produced.
  checkKeys(definition, document.value, MAX_EXPANDED_CHARS);
  checkBackticks(document.value);
  const keys = compileTree(document.value, [endpoint.type])(endpoint) as Tree;
  checkKeys(definition, keys, MAX_EXPANDED_CHARS);
  return keys;
}

export class Hints {
  readonly #config: Config['discovery'];
  readonly #registry: Registry;
  readonly #signals: readonly Signal[];
  readonly #ignored: ReadonlySet<string>;
  readonly #startedAt: number;

  constructor(config: Config['discovery'], registry: Registry, signals: readonly Signal[], now: number) {
    this.#config = config;
    this.#registry = registry;
    this.#signals = signals;
    this.#ignored = new Set(config.ignore_receivers.map((name) => this.#typeOf(name)));
    // Kubernetes reports times in whole seconds.
    this.#startedAt = now - (now % 1000);
  }

  /**
   * Returns undefined if the endpoint has no hint, or a hint for an ignored receiver. Throws if the hint is refused.
   */
  of(endpoint: Endpoint): HintedReceiver | undefined {
    const { type, details } = endpoint;
    const signal = type === 'port' ? 'metrics' : type === 'pod.container' ? 'logs' : undefined;
    if (!this.#config.enabled || !signal || !this.#signals.includes(signal)) return undefined;
    const annotations = { ...this.#config.default_annotations, ...(details.pod as ObjectDetails).annotations };
    const own = signal === 'metrics' ? details.port : details.container_name;
    const hint = (key: string): string =>
      annotations[`${PREFIX}.${signal}.${own}/${key}`] ?? annotations[`${PREFIX}.${signal}/${key}`] ?? '';
    if (/^(|0|f|false)$/i.test(hint('enabled'))) return undefined;
    if (!/^(1|t|true)$/i.test(hint('enabled'))) throw new Error('enabled must be "true" or "false"');
    const name = signal === 'logs' ? 'file_log' : this.#typeOf(hint('scraper'));
    if (this.#ignored.has(name)) return undefined;
    if (signal === 'metrics' && !HINTABLE.includes(name))
      throw new Error(`scraper must be one of ${HINTABLE.join(', ')}`);
    if (signal === 'metrics' && details.transport !== 'TCP') return undefined;
    const definition = startable(this.#registry, name);
    const keys = keysOf(definition, hint('config'), endpoint);
    const complete = signal === 'logs' ? this.#forLogs(keys, endpoint) : withTarget(definition, keys, endpoint.target);
    return { definition, config: confined(name, decoded(definition, complete), endpoint) };
  }

  #typeOf(name: string): string {
    return receiverOfType(this.#registry, name.trim().split('/')[0])?.type ?? name;
  }

  #forLogs(keys: Tree, endpoint: Endpoint): Tree {
    const { namespace, name, uid } = endpoint.details.pod as ObjectDetails;
    const container = String(endpoint.details.container_name);
    if (![namespace, name, uid, container].every((part) => NAME.test(part)))
      throw new Error("the pod's names cannot be part of a path");
    const folder = join(this.#config.pod_logs_directory, `${namespace}_${name}_${uid}`, container);
    return {
      ...structuredClone(LOG_DEFAULTS),
      // A container writes its first lines before it is discovered, so a new one is read from the beginning.
      start_at: (endpoint.startedAt ?? 0) >= this.#startedAt ? 'beginning' : 'end',
      ...(compileTree(this.#config.default_file_log_config, [endpoint.type])(endpoint) as Tree),
      ...keys,
      include: [join(folder, '*.log')],
    };
  }
}
