// `sluice try`: runs a sample file through one pipeline, and prints each record before and after.
import { StartError } from '../../base/errors.ts';
import { withSuggestion } from '../../base/nearest.ts';
import type { ComponentPlan, PipelinePlan } from '../../engine/plan/plan.ts';
import type { Planned } from '../../engine/plan/planner.ts';
import type { Metadata } from '../../otlp/batch.ts';
import type { Signal } from '../../otlp/signal.ts';
import { type ConfigFlags, readConfig, showNotices } from '../read-config.ts';
import { asJson, asText, warningText } from './report.ts';
import { type Request, readSample, recordsOf, requestOfLines, requestsInJson, signalOfJson, textOf } from './sample.ts';
import { type Result, Trial } from './trial.ts';

export interface TryFlags {
  readonly pipeline?: string;
  readonly receiver?: string;
  readonly header?: readonly string[];
  readonly json?: boolean;
}

const notice = (text: string): void => console.error(`sluice: notice: ${text}`);

function choosePipeline({ plan: { pipelines } }: Planned, id: string | undefined, signal: Signal): PipelinePlan {
  const fitting = pipelines.filter((pipeline) => (id === undefined ? pipeline.signal === signal : pipeline.id === id));
  const names = (list: readonly PipelinePlan[]): string[] => list.map((pipeline) => pipeline.id).sort();
  if (fitting.length > 1) throw new StartError(`choose a pipeline with --pipeline: ${names(fitting).join(', ')}`);
  if (fitting.length === 0 && id !== undefined)
    throw new StartError(withSuggestion(`there is no pipeline ${id}`, id, names(pipelines)));
  if (fitting[0]?.signal !== signal)
    throw new StartError(
      `the sample has ${signal}, and ${id ?? 'no pipeline'} takes ${id ? fitting[0].signal : 'them'}`,
    );
  return fitting[0];
}

/** The receiver that `--receiver` names or, for a sample of lines, the first one that can read lines. */
function chooseReceiver(
  { plan, components }: Planned,
  pipeline: PipelinePlan,
  id: string | undefined,
  isLines: boolean,
) {
  const receivers = pipeline.receivers.flatMap((name) => {
    const receiver = plan.receivers.find((each) => each.id === name);
    const config = receiver && components.receiver.get(name)?.definition?.forSample?.(receiver.config);
    return receiver ? { ...receiver, config: config ?? receiver.config, readsLines: config !== undefined } : [];
  });
  const chosen = receivers.find((each) => (id === undefined ? isLines && each.readsLines : each.id === id));
  if (!chosen && id !== undefined)
    throw new StartError(
      withSuggestion(
        `${id} is not a receiver of ${pipeline.id}`,
        id,
        receivers.map((each) => each.id),
      ),
    );
  if (chosen && id === undefined && receivers.length > 1)
    notice(`the lines are read by ${chosen.id}; --receiver chooses another`);
  return chosen;
}

function offlineProcessors({ components }: Planned, { processors }: PipelinePlan): ComponentPlan[] {
  return processors.flatMap((plan) => {
    const definition = components.processor.get(plan.id)?.definition;
    const config = definition?.offline ? definition.offline(plan.config) : plan.config;
    if (config === undefined) notice(`${plan.id} is left out, since it needs the network or a running gateway`);
    return config === undefined ? [] : { ...plan, config };
  });
}

function metadataOf(headers: readonly string[]): Metadata {
  const metadata = Object.create(null);
  for (const header of headers) {
    const [, name, value] = /^([^:\s]+):\s*(.*)$/.exec(header) ?? [];
    if (!name) throw new StartError('a header is written "Name: value"');
    metadata[name.toLowerCase()] = value;
  }
  return metadata;
}

/** A receiver with an encoding of its own takes the file as it is. Any other is given it as UTF-8. */
const hasOwnEncoding = ({ config }: ComponentPlan): boolean => /"encoding":"(?!utf-?8)/i.test(JSON.stringify(config));

export async function tryOut(path: string, configFlags: ConfigFlags, flags: TryFlags): Promise<void> {
  const planned = await readConfig(configFlags);
  showNotices(planned.document);
  const metadata = metadataOf(flags.header ?? []);
  const bytes = await readSample(path);
  // The start of the file as ASCII, which is enough to recognise OTLP/JSON in any text encoding.
  const head = bytes.toString('latin1', 0, 4096).replace(/[^ -~\s]/g, '');
  const jsonSignal = signalOfJson(head);
  if (!jsonSignal && signalOfJson(/^\{.*/ms.exec(head)?.[0] ?? ''))
    notice(`${path} has other text before its OTLP/JSON, so it is read as lines`);
  const pipeline = choosePipeline(planned, flags.pipeline, jsonSignal ?? 'logs');
  const receiver = chooseReceiver(planned, pipeline, flags.receiver, !jsonSignal);

  const trial = new Trial(pipeline.signal);
  const read = async (): Promise<Request[]> => {
    if (jsonSignal) return requestsInJson(path, textOf(path, bytes));
    if (!receiver?.readsLines) return [requestOfLines(path, textOf(path, bytes))];
    return trial.receive(receiver, hasOwnEncoding(receiver) ? bytes : Buffer.from(textOf(path, bytes)), path);
  };
  const all = (await read()).flatMap(recordsOf);
  const records = all.filter(({ signal }) => signal === pipeline.signal);
  if (records.length === 0) throw new StartError(`${path} has no records`);
  if (records.length < all.length)
    notice(`${all.length - records.length} records are not ${pipeline.signal}, and are left out`);
  const warnings = await trial.build(
    pipeline.signal === 'logs' ? receiver : undefined,
    offlineProcessors(planned, pipeline),
  );
  for (const line of warnings) notice(warningText(line));

  const show = (result: Result, number: number): void =>
    console.log(flags.json ? asJson(result) : asText(result, number));
  for (const [index, record] of records.entries()) show(await trial.run(record, metadata), index + 1);
  const rest = await trial.finish();
  if (rest.after.length + rest.warnings.length > 0) show(rest, 0);
}
