// Finds an integration's template by its name, and reads the template's pipelines.
import { fileURLToPath } from 'node:url';
import { z } from 'zod';
import { messageOf } from '../../base/errors.ts';
import { withSuggestion } from '../../base/nearest.ts';
import { decode } from '../../config/decode.ts';
import { ConfigDocument, formatProblem, type Path, type Problem, type Tree, valueAt } from '../../config/document.ts';
import { section } from '../../config/fields.ts';
import { graft } from '../../config/graft.ts';
import { mergeYaml } from '../../config/merge.ts';
import type { Composer } from '../../contract/definition.ts';
import { typeOf } from '../../contract/kind.ts';
import type { TemplateSource } from '../../contract/templates.ts';
import { SIGNALS, type Signal } from '../../otlp/signal.ts';
import { templatesIn } from './folder.ts';

const anyMap = z.record(z.string(), z.unknown()).default({});

const outline = section({
  defaults: anyMap,
  receivers: anyMap,
  processors: anyMap,
  pipelines: z.record(
    z.string(),
    section({ receiver: z.string().optional(), processors: z.array(z.string()).default([]) }),
  ),
});

export interface TemplatePipeline {
  readonly name: string;
  readonly signal: Signal;
  readonly receiver?: string;
  readonly processors: readonly string[];
}

export interface Template {
  readonly name: string;
  readonly document: ConfigDocument;
  /** The template's path in the config, if it is written there and not in a file. */
  readonly configPath?: Path;
  readonly pipelines: readonly TemplatePipeline[];
}

/** Restates a problem in a template as a problem of the component that uses the template. */
export const restateProblem = (name: string, path: Path, problem: Problem): Problem => ({
  origin: problem.origin,
  path,
  message: `in the template ${name}, ${formatProblem({ ...problem, origin: undefined })}`,
});

interface LocatedTemplateSource {
  readonly templates: TemplateSource;
  readonly path: Path;
}

/**
 * Finds the source that has the template. It searches the enabled extensions in order, and then the shipped templates.
 */
function sourceOf(name: string, { document, components }: Composer): LocatedTemplateSource {
  const listed = valueAt(document.value, ['service', 'extensions']);
  const enabled = Array.isArray(listed) ? listed.map(String) : [];
  const among = (ids: readonly string[]): LocatedTemplateSource[] =>
    ids.flatMap((id) => {
      const { definition, config, path = [] } = components.extension.get(id) ?? {};
      return config !== undefined && definition?.templates ? { templates: definition.templates(config), path } : [];
    });
  const shipped = templatesIn(fileURLToPath(new URL('./templates', import.meta.url)));
  const sources = [...among(enabled), { templates: shipped, path: [] }];
  const hasIt = ({ templates }: LocatedTemplateSource): boolean => templates.names().includes(name);
  const found = sources.find(hasIt);
  if (found) return found;
  const disabled = among([...components.extension.keys()]).find(hasIt);
  if (disabled) throw new Error(`"${disabled.path[1]}" is not enabled; add it to service::extensions`);
  const known = sources.flatMap(({ templates }) => templates.names());
  throw new Error(withSuggestion(`there is no template "${name}"`, name, known));
}

function load(name: string, composer: Composer): Pick<Template, 'document' | 'configPath'> {
  const { templates, path } = sourceOf(name, composer);
  const found = templates.read(name);
  const document = new ConfigDocument();
  if ('text' in found) {
    document.origins.set('', { file: found.file, line: 0 });
    mergeYaml(document, found.file, found.text);
    return { document };
  }
  const configPath = [...path, ...found.at];
  const written = graft(composer.document, configPath, document, []);
  if (typeof written === 'string') mergeYaml(document, configPath.join('::'), written);
  else document.value = written as Tree;
  return { document, configPath };
}

function pipelinesOf(document: ConfigDocument): TemplatePipeline[] {
  const parts = decode(document, [], outline);
  if (!parts) return [];
  return Object.entries(parts.pipelines).flatMap(([name, pipeline]) => {
    const problem = (message: string): void => document.problem(['pipelines', name], message);
    const named = { receivers: [pipeline.receiver ?? []].flat(), processors: pipeline.processors };
    for (const list of ['receivers', 'processors'] as const) {
      const known = Object.keys(parts[list]);
      for (const [index, id] of named[list].entries()) {
        if (!known.includes(id)) problem(withSuggestion(`"${id}" is not one of its ${list}`, id, known));
        else if (named[list].indexOf(id) < index) problem(`"${id}" is listed twice`);
      }
    }
    const signal = SIGNALS.find((each) => each === typeOf(name));
    if (!signal) problem('a pipeline is named logs, traces or metrics, with an optional /name');
    return signal ? { name, signal, ...pipeline } : [];
  });
}

/** Returns undefined if the template is missing or not valid. The problems are added to the config document. */
export function findTemplate(name: string, composer: Composer): Template | undefined {
  try {
    const { document, configPath } = load(name, composer);
    const pipelines = document.problems.length > 0 ? [] : pipelinesOf(document);
    composer.document.problems.push(
      ...document.problems.map((problem) => restateProblem(name, composer.path, problem)),
    );
    return document.problems.length > 0 ? undefined : { name, document, configPath, pipelines };
  } catch (error) {
    composer.document.problem([...composer.path, 'name'], messageOf(error));
    return undefined;
  }
}
