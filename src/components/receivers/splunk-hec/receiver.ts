import {
  type Acknowledger,
  CHANNEL_HEADER,
  HecCode,
  METADATA,
  TOKEN_ATTRIBUTE,
} from '../../../clients/splunk/names.ts';
import { afterScheme } from '../../../contract/auth.ts';
import type { InboundRequest, Reply } from '../../../contract/listener.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { NO_METADATA } from '../../../otlp/batch.ts';
import { encodeScope } from '../../../otlp/build/request.ts';
import type { Steps } from '../../../otlp/build/steps.ts';
import { LOG_TIME_TAG } from '../../../otlp/field-numbers.ts';
import { JsonError, JsonScanner } from '../../../otlp/json/scanner.ts';
import { CLOSE_LIST, CLOSE_OBJECT, OPEN_LIST, OPEN_OBJECT } from '../../../otlp/json/tokens.ts';
import type { Attributes } from '../../../otlp/view/value.ts';
import { pushReceiver } from '../shared/push.ts';
import { eachLine, type PushRequest } from '../shared/push-request.ts';
import type { Config } from './definition.ts';
import { badFormat, EventReader, type EventSettings, type HecError, nanosOf } from './events.ts';

const GUID = /^[\da-f]{8}(-?[\da-f]{4}){3}-?[\da-f]{12}$/i;
const MAX_QUERIED_IDS = 100_000;

const NO_DATA: HecError = { code: HecCode.NO_DATA, text: 'No data' };
const NO_CHANNEL: HecError = { code: HecCode.NO_CHANNEL, text: 'Data channel is missing' };
const INVALID_CHANNEL: HecError = { code: HecCode.INVALID_CHANNEL, text: 'Invalid data channel' };
const ACK_DISABLED: HecError = { code: HecCode.ACK_DISABLED, text: 'ACK is disabled' };

const failure = ({ text, code }: HecError, number?: number): Reply => ({
  status: 400,
  body: JSON.stringify({ text, code, 'invalid-event-number': number }),
});

function readIds(json: JsonScanner): number[] {
  const ids: number[] = [];
  for (let more = json.enter(OPEN_LIST); more; more = json.more(CLOSE_LIST)) {
    json.peek();
    const id = Number(json.number(false));
    if (!Number.isInteger(id) || ids.push(id) > MAX_QUERIED_IDS) json.fail('expected a short list of whole numbers');
  }
  return ids;
}

/** Reads `{"acks": [id, ...]}`, and makes no object of anything else in the text. */
function idsIn(bytes: Buffer): number[] | undefined {
  const json = new JsonScanner(bytes);
  let ids: number[] | undefined;
  try {
    for (let more = json.enter(OPEN_OBJECT); more; more = json.more(CLOSE_OBJECT)) {
      if (json.shortKey() === 'acks') ids = readIds(json);
      else json.skipAnyValue();
    }
    json.expectEnd();
    return ids;
  } catch (error) {
    if (error instanceof JsonError) return undefined;
    throw error;
  }
}

export const create: CreateReceiver<Config> = (config, context) => {
  const { signals } = context;
  const { extension } = config.ack;
  const acknowledger = (): Acknowledger | undefined => (extension ? context.extension(extension) : undefined);

  function answerQuery(channel: string, bytes: Buffer): Reply {
    if (!extension) return failure(ACK_DISABLED);
    if (!channel) return failure(NO_CHANNEL);
    const ids = idsIn(bytes);
    if (!ids) return failure(badFormat(`acks must be a list of at most ${MAX_QUERIED_IDS} whole numbers`));
    const states = acknowledger()?.areIssued(channel, ids) ?? [];
    return { body: JSON.stringify({ acks: Object.fromEntries(ids.map((id, index) => [id, states[index]])) }) };
  }

  function settingsOf(query: URLSearchParams, authorization = ''): EventSettings {
    const token = afterScheme('Splunk', authorization);
    return {
      signals,
      origin: METADATA.map((name) => query.get(name) ?? ''),
      resourceOf(origin) {
        const pairs = METADATA.map((name, i) => [config.hec_metadata_to_otel_attrs[name], origin[i]] as const);
        const all = [...pairs, [TOKEN_ATTRIBUTE, token ?? ''] as const];
        return new Map(all.filter(([, value]) => value));
      },
    };
  }

  function* readRaw(
    bytes: Buffer,
    push: PushRequest,
    settings: EventSettings,
    time: string | null,
  ): Steps<Reply | undefined> {
    const nanos = nanosOf(time || '0');
    if (nanos === undefined) return failure(badFormat('time must be seconds since 1970'));
    if (!signals.includes('logs')) return failure(badFormat('this receiver is in no logs pipeline'));
    const { out } = push;
    const resource = (): Attributes => settings.resourceOf(settings.origin);
    const write = (from: number, to: number): void => {
      const start = out.at;
      const mark = push.openLog();
      if (nanos > 0n) {
        out.byte(LOG_TIME_TAG);
        out.fixed64(nanos);
      }
      push.textBody(bytes, from, to);
      out.close(mark);
      push.add('logs', start, '', resource);
    };
    if (config.splitting === 'line') yield* eachLine(push, bytes, write);
    else write(0, bytes.length);
    return undefined;
  }

  function* readEvents(bytes: Buffer, push: PushRequest, settings: EventSettings): Steps<Reply | undefined> {
    const reader = new EventReader(bytes, push, settings);
    yield* reader.readAll();
    const { firstError, events } = reader;
    return firstError ? failure(firstError, firstError.number) : events === 0 ? failure(NO_DATA) : undefined;
  }

  function* read({ route, encoding, body, maxBytes, http }: InboundRequest, push: PushRequest): Steps<Reply> {
    const query = new URLSearchParams(http?.query);
    const headers = http?.headers ?? NO_METADATA;
    const channel = headers[CHANNEL_HEADER] || query.get('channel') || '';
    if (extension && channel && !GUID.test(channel)) return failure(INVALID_CHANNEL);
    const bytes = push.inflate(encoding, body, maxBytes);
    if (route === 'ack') return answerQuery(channel, bytes);
    if (bytes.length === 0) return failure(NO_DATA);
    const settings = settingsOf(query, headers.authorization);
    const failed = yield* route === 'raw'
      ? readRaw(bytes, push, settings, query.get('time'))
      : readEvents(bytes, push, settings);
    if (failed) return failed;
    const ackId = channel ? acknowledger()?.issue(channel) : undefined;
    return { body: JSON.stringify({ text: 'Success', code: HecCode.SUCCESS, ackId }) };
  }

  const scope = encodeScope('sluice/receiver/splunk_hec');
  return pushReceiver(context, ['http'], { scope, read });
};
