import { z } from 'zod';
import { section } from '../../../config/fields.ts';
import type { Composer, ReceiverDefinition } from '../../../contract/definition.ts';
import { SIGNALS } from '../../../otlp/signal.ts';
import { forwardConnector } from '../../connectors/forward/definition.ts';
import { instantiate, integrationKeys, pipelineNamed } from '../../integrations/instance.ts';
import { findTemplate, type Template, type TemplatePipeline } from '../../integrations/template.ts';

const schema = section({
  ...integrationKeys,
  pipelines: z
    .array(z.string())
    .default([])
    .describe("The template's pipelines to run. Left out, all that have a receiver and a signal that is in use."),
});

export type Config = z.output<typeof schema>;

/** Returns the template's pipelines to run, or undefined after it has reported a problem with the choice. */
function choose(template: Template, names: readonly string[], composer: Composer): TemplatePipeline[] | undefined {
  const { document, path, signals } = composer;
  const isInUse = ({ signal }: TemplatePipeline): boolean => signals.length === 0 || signals.includes(signal);
  const problemsBefore = document.problems.length;
  for (const [index, name] of names.entries()) {
    const at = [...path, 'pipelines', index];
    const pipeline = pipelineNamed(template, name, composer, at);
    if (pipeline && !pipeline.receiver)
      document.problem(at, `"${name}" has no receiver; it is for the integration processor`);
    else if (pipeline && !isInUse(pipeline)) document.problem(at, `no ${pipeline.signal} pipeline has this receiver`);
  }
  if (document.problems.length > problemsBefore) return undefined;
  const chosen = template.pipelines.filter((each) =>
    names.length > 0 ? names.includes(each.name) : each.receiver && isInUse(each),
  );
  for (const signal of signals)
    if (!chosen.some((each) => each.signal === signal))
      document.problem(
        path,
        `is in a ${signal} pipeline, but no chosen pipeline of ${template.name} receives ${signal}`,
      );
  return document.problems.length > problemsBefore ? undefined : chosen;
}

export const integrationReceiver: ReceiverDefinition<Config> = {
  kind: 'receiver',
  type: 'integration',
  summary: 'Runs the receivers and processors of a template, with its parameters filled in.',
  signals: SIGNALS,
  schema,
  compose({ name, pipelines }, composer) {
    const template = findTemplate(name, composer);
    const chosen = template && choose(template, pipelines, composer);
    const composition = chosen && instantiate(template, chosen, composer);
    return composition && { ...composition, junction: forwardConnector };
  },
};
