import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { Composer, ProcessorDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';
import { instantiate, integrationKeys, pipelineNamed } from '../../integrations/instance.ts';
import { findTemplate, type Template, type TemplatePipeline } from '../../integrations/template.ts';

const schema = section({
  ...integrationKeys,
  pipeline: z
    .string()
    .optional()
    .describe("The template's pipeline whose processors run. It is needed when several of the signal differ."),
});

export type Config = z.output<typeof schema>;

function choosePipelines(
  template: Template,
  name: string | undefined,
  composer: Composer,
): TemplatePipeline[] | undefined {
  const { document, path, signals } = composer;
  const at = [...path, 'pipeline'];
  const named = name === undefined ? undefined : pipelineNamed(template, name, composer, at);
  if (name !== undefined && !named) return undefined;
  const candidates = named ? [named] : template.pipelines;
  const wanted = signals.length > 0 ? signals : [...new Set(candidates.map(({ signal }) => signal))];
  const chosen = wanted.flatMap((signal) => {
    const fitting = candidates.filter((each) => each.signal === signal);
    const kinds = new Set(fitting.map(({ processors }) => processors.join(' '))).size;
    if (kinds === 1) return { ...fitting[0], receiver: undefined };
    if (kinds > 1) document.problem(at, `is required: choose one of ${fitting.map((each) => each.name).join(', ')}`);
    else document.problem(path, `is in a ${signal} pipeline, but ${name ?? template.name} does not process ${signal}`);
    return [];
  });
  return chosen.length === wanted.length ? chosen : undefined;
}

export const integrationProcessor: ProcessorDefinition<Config> = {
  kind: 'processor',
  type: 'integration',
  summary: "Runs the processors of one of a template's pipelines, with its parameters filled in.",
  signals: SIGNALS,
  schema,
  compose({ name, pipeline }, composer) {
    const template = findTemplate(name, composer);
    const chosen = template && choosePipelines(template, pipeline, composer);
    return chosen && instantiate(template, chosen, composer);
  },
};
