// Expands a template, with its parameters, into the chains of components that replace an `integration` component.
import { z } from 'zod';
import { withSuggestion } from '../../base/nearest.ts';
import type { Annotation } from '../../config/annotations.ts';
import { type Path, type Problem, type Tree, valueAt } from '../../config/document.ts';
import { startsWith } from '../../config/graft.ts';
import { readComponents } from '../../contract/declared.ts';
import type {
  Composer,
  Composition,
  Declared,
  ProcessorDefinition,
  ReceiverDefinition,
} from '../../contract/definition.ts';
import type { Signal } from '../../otlp/signal.ts';
import { type ParameterUse, substituteParameters } from './parameters.ts';
import { restateProblem, type Template, type TemplatePipeline } from './template.ts';

export const integrationKeys = {
  name: z.string().min(1).describe('The template: one of an enabled extension, or else one that is shipped.'),
  parameters: z.record(z.string(), z.unknown()).default({}).describe("The values of the template's `var:` references."),
};

/** Finds one of a template's pipelines. If it is missing, reports a problem at `path` and returns undefined. */
export function pipelineNamed(
  { name: template, pipelines }: Template,
  name: string,
  { document }: Composer,
  path: Path,
): TemplatePipeline | undefined {
  const found = pipelines.find((pipeline) => pipeline.name === name);
  const names = pipelines.map((pipeline) => pipeline.name);
  if (!found) document.problem(path, withSuggestion(`the template ${template} has no pipeline "${name}"`, name, names));
  return found;
}

function checkParameters(
  template: Template,
  all: readonly ParameterUse[],
  running: readonly ParameterUse[],
  { document, path }: Composer,
): void {
  const known = new Set(all.map(({ name }) => name));
  const at = [...path, 'parameters'];
  for (const name of Object.keys((valueAt(document.value, at) as Tree | undefined) ?? {})) {
    if (!known.has(name))
      document.problem(
        [...at, name],
        withSuggestion(`the template ${template.name} has no such parameter`, name, known),
      );
    else if (!running.some((use) => use.name === name))
      document.notice([...at, name], 'is ignored: only parts of the template that do not run use it');
  }
  for (const { name, from } of running)
    if (from === 'nowhere') document.problem([...at, name], `is required by the template ${template.name}`);
}

/** Moves an annotation, such as "secret", from its path in the template to the config paths that supplied its value. */
function traceAnnotation(
  annotation: Annotation,
  uses: readonly ParameterUse[],
  { configPath }: Template,
  { document, path }: Composer,
): Annotation[] {
  const here = uses.filter(({ at }) => startsWith(annotation.path, at));
  const given = here.filter(({ from }) => from === 'parameters');
  const annotations = given.map(({ name, at, isWhole }) => ({
    ...annotation,
    path: [...path, 'parameters', name, ...(isWhole ? annotation.path.slice(at.length) : [])],
  }));
  if (given.length > 0 && given.length === here.length) return annotations;
  if (!configPath) return [...annotations, { ...annotation, path, secret: false }];
  // A template that is written as one YAML string can only be masked as a whole.
  if (typeof valueAt(document.value, configPath) === 'string')
    return [...annotations, { ...annotation, path: configPath }];
  const defaults = here.filter(({ from }) => from === 'defaults').map(({ name }) => ['defaults', name]);
  return [
    ...annotations,
    ...[annotation.path, ...defaults].map((at) => ({ ...annotation, path: [...configPath, ...at] })),
  ];
}

function whyUnusable(
  { definition, config }: Declared<ReceiverDefinition | ProcessorDefinition>,
  signal: Signal,
): string | undefined {
  if (definition?.compose) return 'a template cannot use another';
  if (definition && !definition.signals.includes(signal)) return `it takes only ${definition.signals.join(' and ')}`;
  return config === undefined ? undefined : definition?.checkSignal?.(config, signal);
}

/**
 * Expands the chosen pipelines, and reports problems only in the components that they use. Returns undefined if there
 * are any.
 */
export function instantiate(
  template: Template,
  chosen: readonly TemplatePipeline[],
  composer: Composer,
): Composition | undefined {
  const { document, id, path, registry } = composer;
  const problemsBefore = document.problems.length;
  const uses = substituteParameters(template.document, document, [...path, 'parameters']);
  const { receiver: receivers, processor: processors } = readComponents(template.document, registry);
  const running: Path[] = [];

  function part<D extends ReceiverDefinition | ProcessorDefinition>(
    inner: Declared<D> | undefined,
    signal: Signal,
  ): Declared<D>[] {
    if (!inner) return [];
    const reason = whyUnusable(inner, signal);
    if (reason) template.document.problem(inner.path, `cannot be in a ${signal} pipeline: ${reason}`);
    running.push(inner.path);
    const annotations = inner.annotations.flatMap((each) => traceAnnotation(each, uses, template, composer));
    return [{ ...inner, id: `${id}/${inner.id}`, path, annotations }];
  }

  const chains = chosen.map(({ name, signal, ...parts }) => ({
    id: `${signal}/${id}${name.slice(signal.length)}`,
    signal,
    receiver: part(receivers.get(parts.receiver ?? ''), signal).at(0),
    processors: parts.processors.flatMap((each) => part(processors.get(each), signal)),
  }));
  const runs = (at: Path): boolean => running.some((prefix) => startsWith(at, prefix));
  checkParameters(
    template,
    uses,
    uses.filter(({ at }) => runs(at)),
    composer,
  );

  // Skip the problems of a component that lacks a parameter. They would only repeat that the value is missing.
  const lacking = uses.filter(({ from }) => from === 'nowhere').map(({ at }) => at.slice(0, 2));
  const relevant = (problems: readonly Problem[]): Problem[] =>
    problems
      .filter((problem) => runs(problem.path) && !lacking.some((prefix) => startsWith(problem.path, prefix)))
      .map((problem) => {
        const use = uses.find(({ at, from }) => from === 'parameters' && startsWith(problem.path, at));
        return restateProblem(template.name, use ? [...path, 'parameters', use.name] : path, problem);
      });
  document.problems.push(...relevant(template.document.problems));
  document.notices.push(...relevant(template.document.notices));

  const secrets = [...receivers.values(), ...processors.values()]
    .flatMap(({ annotations }) => annotations.filter(({ secret }) => secret))
    .flatMap((each) => traceAnnotation(each, uses, template, composer));
  return document.problems.length > problemsBefore ? undefined : { chains, secrets };
}
