// The lines that container runtimes write:
//
//   docker = {"log": text, "stream": name, "time": RFC 3339}
//   cri    = time SP stream SP tag [SP text]          where the tag is P for a part of a line, and F for its end
import { goLayout } from '../../formats/time/layout.ts';
import { parseTime } from '../../formats/time/parse-time.ts';
import { UTC } from '../../formats/time/zone.ts';
import { parseJson } from '../../otlp/json/to-value.ts';
import { LOG } from '../../otlp/view/fields.ts';
import { ValueMap } from '../../otlp/view/value.ts';
import type { ConfigOf } from './config.ts';
import type { Entry, Step } from './entry.ts';
import { severityExtractor } from './extractors.ts';
import { Field } from './field.ts';
import type { RecombineSettings } from './recombine.ts';

const TIME = goLayout('2006-01-02T15:04:05Z07:00');
const CRI_HEAD = /^(\S+) (stdout|stderr) (\S*) ?/;
const POD_FOLDER = /^([^_]+)_([^_]+)_([\da-f-]+)$/;
const PATH = Field.parse('attributes["log.file.path"]');

function dockerLine(text: string): [time: string, stream: string, log: string] {
  const line = parseJson(text);
  const [time, stream, log] = ['time', 'stream', 'log'].map((key) => line instanceof ValueMap && line.get(key));
  if (typeof time !== 'string' || typeof stream !== 'string' || typeof log !== 'string')
    throw new Error("the line lacks Docker's time, stream or log");
  return [time, stream, log];
}

function criLine(text: string): [time: string, stream: string, log: string, tag: string] {
  const [head, time, stream, tag] = CRI_HEAD.exec(text) ?? [];
  if (!head) throw new Error('the line is not in the format of CRI-O or containerd');
  return [time, stream, text.slice(head.length), tag];
}

export function containerParser(config: ConfigOf<'container'>): Step {
  const from = Field.parse(config.parse_from);
  const severity = config.severity && severityExtractor(config.severity);
  return (entry) => {
    const text = from.text(entry);
    const isDocker = config.format ? config.format === 'docker' : text.startsWith('{');
    const [time, stream, log, tag] = isDocker ? dockerLine(text) : criLine(text);
    const { nanos } = parseTime(TIME, time, UTC);
    if (nanos > 0n) entry.record.set(LOG.timeUnixNano, nanos);
    entry.replace('body', log);
    entry.writable('attributes').set('log.iostream', stream);
    if (tag !== undefined) entry.writable('attributes').set('logtag', tag);
    if (config.add_metadata_from_filepath) podFromPath(entry);
    severity?.(entry);
  };
}

/** Sets the pod's resource attributes from the kubelet's log path, `.../NAMESPACE_POD_UID/CONTAINER/RESTARTS.log`. */
function podFromPath(entry: Entry): void {
  if (!PATH.get(entry)) throw new Error('log.file.path is missing: set include_file_path on the receiver');
  const [folder, container, file] = PATH.text(entry).split(/[/\\]/).slice(-3);
  const [, namespace, pod, uid] = POD_FOLDER.exec(folder) ?? [];
  const restarts = /^(\d+)\.log(\.|$)/.exec(file ?? '')?.[1];
  if (!uid || !restarts) throw new Error("log.file.path is not the path of a pod's log");
  const resource = entry.writable('resource');
  resource.set('k8s.namespace.name', namespace);
  resource.set('k8s.pod.name', pod);
  resource.set('k8s.pod.uid', uid);
  resource.set('k8s.container.name', container);
  resource.set('k8s.container.restart_count', restarts);
}

export const containerRecombineSettings = ({ max_log_size }: ConfigOf<'container'>): RecombineSettings => ({
  combine_field: 'body',
  combine_with: '',
  is_last_entry: 'attributes.logtag != "P"',
  overwrite_with: 'oldest',
  source_identifier: PATH.name,
  force_flush_period: 5000,
  max_batch_size: 0,
  max_unmatched_batch_size: 0,
  max_sources: 1000,
  max_log_size,
});
