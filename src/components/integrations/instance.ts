// A template with its parameters, as the chains of components that take an `integration`'s place.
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
import { fillIn, type Use } from './parameters.ts';
import { restated, type Template, type TemplatePipeline } from './template.ts';

export const integrationKeys = {
  name: z.string().min(1).describe('The template: one of an enabled extension, or else one that is shipped.'),
  parameters: z.record(z.string(), z.unknown()).default({}).describe("The values of the template's `var:` references."),
};

/** Undefined, with a problem at `path`, when the template has none of that name. */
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
  all: readonly Use[],
  running: readonly Use[],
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

/** The same mark, at the place in the config that gave its value. */
function traced(
  annotation: Annotation,
  uses: readonly Use[],
  { home }: Template,
  { document, path }: Composer,
): Annotation[] {
  const here = uses.filter(({ at }) => startsWith(annotation.path, at));
  const given = here.filter(({ from }) => from === 'parameters');
  const marks = given.map(({ name, at, isWhole }) => ({
    ...annotation,
    path: [...path, 'parameters', name, ...(isWhole ? annotation.path.slice(at.length) : [])],
  }));
  if (given.length > 0 && given.length === here.length) return marks;
  if (!home) return [...marks, { ...annotation, path, secret: false }];
  // A template that is one text can only be masked whole.
  if (typeof valueAt(document.value, home) === 'string') return [...marks, { ...annotation, path: home }];
  const defaults = here.filter(({ from }) => from === 'defaults').map(({ name }) => ['defaults', name]);
  return [...marks, ...[annotation.path, ...defaults].map((at) => ({ ...annotation, path: [...home, ...at] }))];
}

function whyNot(
  { definition, config }: Declared<ReceiverDefinition | ProcessorDefinition>,
  signal: Signal,
): string | undefined {
  if (definition?.compose) return 'a template cannot use another';
  if (definition && !definition.signals.includes(signal)) return `it takes only ${definition.signals.join(' and ')}`;
  return config === undefined ? undefined : definition?.checkSignal?.(config, signal);
}

/** Only what the chosen pipelines name must be sound. Undefined after a problem. */
export function instantiate(
  template: Template,
  chosen: readonly TemplatePipeline[],
  composer: Composer,
): Composition | undefined {
  const { document, id, path, registry } = composer;
  const problemsBefore = document.problems.length;
  const uses = fillIn(template.document, document, [...path, 'parameters']);
  const { receiver: receivers, processor: processors } = readComponents(template.document, registry);
  const running: Path[] = [];

  function part<D extends ReceiverDefinition | ProcessorDefinition>(
    inner: Declared<D> | undefined,
    signal: Signal,
  ): Declared<D>[] {
    if (!inner) return [];
    const fault = whyNot(inner, signal);
    if (fault) template.document.problem(inner.path, `cannot be in a ${signal} pipeline: ${fault}`);
    running.push(inner.path);
    const annotations = inner.annotations.flatMap((each) => traced(each, uses, template, composer));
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

  // A component that lacks a parameter would only complain of the gap.
  const lacking = uses.filter(({ from }) => from === 'nowhere').map(({ at }) => at.slice(0, 2));
  const told = (problems: readonly Problem[]): Problem[] =>
    problems
      .filter((problem) => runs(problem.path) && !lacking.some((prefix) => startsWith(problem.path, prefix)))
      .map((problem) => {
        const use = uses.find(({ at, from }) => from === 'parameters' && startsWith(problem.path, at));
        return restated(template.name, use ? [...path, 'parameters', use.name] : path, problem);
      });
  document.problems.push(...told(template.document.problems));
  document.notices.push(...told(template.document.notices));

  const secrets = [...receivers.values(), ...processors.values()]
    .flatMap(({ annotations }) => annotations.filter(({ secret }) => secret))
    .flatMap((each) => traced(each, uses, template, composer));
  return document.problems.length > problemsBefore ? undefined : { chains, secrets };
}
