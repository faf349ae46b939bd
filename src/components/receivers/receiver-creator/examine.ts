// Checks the receiver templates when the config is loaded, as far as that is possible before an endpoint is discovered.

import { messageOf } from '../../../base/errors.ts';
import { withSuggestion } from '../../../base/nearest.ts';
import { type Annotation, annotationsOf } from '../../../config/annotations.ts';
import { decode } from '../../../config/decode.ts';
import { ConfigDocument, isMap, type Path, setKey, type Tree, valueAt } from '../../../config/document.ts';
import { graft, startsWith } from '../../../config/graft.ts';
import type { Examined, Examiner, ReceiverDefinition } from '../../../contract/definition.ts';
import { ENDPOINT_TYPES, type EndpointType } from '../../../contract/discovery.ts';
import type { Config } from './config.ts';
import { compileRule, compileText, hasExpression, typesIn } from './expressions.ts';
import { startable, withTarget } from './startable.ts';

/** Stands in for an endpoint. Nothing connects to it. */
const SAMPLE_TARGET = 'localhost:1';

function* leavesOf(value: unknown, path: Path = []): Generator<[Path, unknown]> {
  if (!Array.isArray(value) && !isMap(value)) yield [path, value];
  else
    for (const [key, inner] of Array.isArray(value) ? value.entries() : Object.entries(value))
      yield* leavesOf(inner, [...path, key]);
}

class TemplateChecker {
  readonly annotations: Annotation[] = [];
  readonly #document: ConfigDocument;

  constructor(document: ConfigDocument) {
    this.#document = document;
  }

  /** Runs `check`, and reports what it throws as a problem at `path`. */
  at<T>(path: Path, check: () => T): T | undefined {
    try {
      return check();
    } catch (error) {
      this.#document.problem(path, messageOf(error));
      return undefined;
    }
  }

  /** Compiles each text under `path` that has an expression, and returns the paths of those texts. */
  texts(path: Path, types: readonly EndpointType[]): Path[] {
    return [...leavesOf(valueAt(this.#document.value, path), path)].flatMap(([at, text]) => {
      if (typeof text !== 'string' || !hasExpression(text)) return [];
      this.at(at, () => compileText(text, types));
      return [at];
    });
  }

  /** Checks the keys at `path` after `completed` has filled them in. Returns them, with text spelled as written. */
  keys(
    path: Path,
    { schema }: ReceiverDefinition,
    types: readonly EndpointType[],
    completed: (keys: Tree) => Tree,
  ): Tree {
    const computed = this.texts(path, types);
    const trial = new ConfigDocument();
    const keys = (graft(this.#document, path, trial, []) ?? {}) as Tree;
    trial.value = completed(structuredClone(keys));
    decode(trial, [], schema);
    // The value of an expression is not known yet, so it is not checked. `completed` may have moved it to another key.
    const isComputed = (at: Path): boolean => {
      const value = valueAt(trial.value, at);
      return typeof value === 'string'
        ? hasExpression(value)
        : computed.some((each) => startsWith([...path, ...at], each));
    };
    for (const { path: at, message, kind } of trial.problems)
      if (!isComputed(at) || kind === 'unknown_key') this.#document.problem([...path, ...at], message, kind);
    for (const [at, value] of leavesOf(keys)) {
      const converted = valueAt(trial.value, at);
      if (typeof value !== 'string' && typeof converted === 'string')
        setKey(valueAt(keys, at.slice(0, -1)) as Tree, at[at.length - 1], converted);
    }
    const annotations = annotationsOf(schema, keys, path);
    for (const { path: at, notice } of annotations) if (notice) this.#document.notice(at, `is ignored: it ${notice}`);
    this.annotations.push(...annotations);
    return keys;
  }
}

export function examine(config: Config, { document, path, registry }: Examiner): Examined<Config> {
  const checker = new TemplateChecker(document);
  const receivers = Object.entries(config.receivers).map(([id, template]) => {
    const at = [...path, 'receivers', id];
    const definition = checker.at(at, () => startable(registry, id));
    const types = checker.at([...at, 'rule'], () => compileRule(template.rule) && typesIn(template.rule));
    if (!definition || !types) return [id, template];
    checker.texts([...at, 'resource_attributes'], types);
    const keys = checker.keys([...at, 'config'], definition, types, (written) =>
      withTarget(definition, written, SAMPLE_TARGET),
    );
    return [id, { ...template, config: keys }];
  });
  for (const name of Object.keys(config.resource_attributes)) {
    const type = ENDPOINT_TYPES.find((each) => each === name);
    const at = [...path, 'resource_attributes', name];
    if (type) checker.texts(at, [type]);
    else document.problem(at, withSuggestion('is not a type of endpoint', name, ENDPOINT_TYPES));
  }
  const forLogs = [...path, 'discovery', 'default_file_log_config'];
  if ('include' in config.discovery.default_file_log_config)
    document.problem([...forLogs, 'include'], "is always the container's own files; see pod_logs_directory");
  const fileLog = checker.keys(forLogs, startable(registry, 'file_log'), ['pod.container'], (keys) => ({
    ...keys,
    include: ['*'],
  }));
  const discovery = { ...config.discovery, default_file_log_config: fileLog };
  return {
    config: { ...config, receivers: Object.fromEntries(receivers), discovery, registryModule: registry.module },
    annotations: checker.annotations,
  };
}
