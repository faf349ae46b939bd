// One request to Splunk, and what its answer means:  {"text", "code", "invalid-event-number"}

import { HecCode } from '../../../clients/splunk/names.ts';
import type { ExportRequest } from '../../../contract/export-request.ts';
import { DELIVERED, type ItemOutcome, itemised, type Outcome, UNSENT } from '../../../contract/outcome.ts';
import { type HttpAnswer, httpFailure, parseJson } from '../../../net/status.ts';
import { Writer } from '../../../otlp/writer.ts';
import { badItem } from '../shared/records.ts';
import type { Config } from './definition.ts';
import { itemsOf } from './events.ts';

/** In place of a limit of 0. A resource is repeated in each event, so a request can be far larger than its batch. */
const MOST_BYTES = 64 * 1024 * 1024;
/** A 400 with any other code is about the token, the channel or the server. */
const DATA_CODES: ReadonlySet<unknown> = new Set([
  undefined,
  HecCode.NO_DATA,
  HecCode.INVALID_FORMAT,
  HecCode.INCORRECT_INDEX,
  HecCode.NO_EVENT,
  HecCode.BLANK_EVENT,
  HecCode.INVALID_FIELDS,
]);

interface Sent {
  readonly item: number;
  readonly index: string;
  /** The events in the body, up to and with this item's. */
  readonly events: number;
}

export interface Post {
  readonly body: Buffer;
  /** '' for the exporter's own. */
  readonly token: string;
  readonly isProfiling: boolean;
  /** For the items that were looked at. Those in the body are unsent, until the answer says more. */
  readonly items: ItemOutcome[];
  readonly sent: readonly Sent[];
}

const out = new Writer();

/** As many of the request's first items as fit, and at least one, of those that need the same headers as the first. */
export function postOf(config: Config, request: ExportRequest): Post {
  const maxBytes = config[`max_content_length_${request.signal}`] || MOST_BYTES;
  const maxItemBytes = config.max_event_size || Math.max(maxBytes, MOST_BYTES);
  const items: ItemOutcome[] = [];
  const sent: Sent[] = [];
  let [token, isProfiling, events] = ['', false, 0];
  out.reset();
  for (const item of itemsOf(config, request)) {
    const { envelope } = item;
    if (sent.length > 0 && (envelope.token !== token || item.isProfiling !== isProfiling)) {
      items.push(UNSENT);
      continue;
    }
    const start = out.at;
    let lines = 0;
    for (const line of item.lines()) {
      out.text(line);
      lines++;
      if (out.at - start > maxItemBytes) break;
    }
    const isTooLarge = out.at - start > maxItemBytes;
    const hasBadToken = !/^[\x21-\x7e]*$/.test(envelope.token);
    const isFull = start > 0 && out.at > maxBytes;
    if (isTooLarge || hasBadToken || isFull) out.at = start;
    if (isTooLarge) items.push(badItem(`it is larger than ${maxItemBytes} bytes as events (max_event_size)`));
    else if (hasBadToken) items.push(badItem('its access token has a character that a header cannot hold'));
    else if (isFull) break;
    else if (lines === 0) items.push(DELIVERED);
    else {
      [token, isProfiling, events] = [envelope.token, item.isProfiling, events + lines];
      sent.push({ item: items.length, index: envelope.index, events });
      items.push(UNSENT);
    }
  }
  return { body: out.take(), token, isProfiling, items, sent };
}

/**
 * Splunk stops at the first bad event and names it. Whether those before it were indexed is not promised, so they go
 * again, by themselves, which repeats them at most once. The named one is then tried alone before it is a dead letter.
 */
function aroundBadEvent(
  { items, sent }: Post,
  number: number,
  isIndex: boolean,
  reason: string,
): ItemOutcome[] | undefined {
  // For an incorrect index, Splunk counts from 1.
  const place = isIndex ? Math.max(0, number - 1) : number;
  const bad = sent.findIndex(({ events }) => events > place);
  // Nothing before it can be repeated, and halving is the quicker way through a request full of bad events.
  if (bad < 0 || (bad === 0 && !isIndex)) return undefined;
  const verdict = badItem(isIndex ? `${reason} "${sent[bad].index.slice(0, 100)}"` : reason);
  const middle = (bad + sent.length) / 2;
  for (const [i, { item, index }] of sent.entries()) {
    const isBad = i === bad || (isIndex && i > bad && index === sent[bad].index);
    items[item] = isBad ? verdict : { kind: 'unsent', group: i < bad ? 1 : i < middle ? 2 : 3 };
  }
  return items;
}

export function outcomeOf(post: Post, count: number, http: HttpAnswer): Outcome {
  const { items, sent } = post;
  const settle = (outcome: ItemOutcome): Outcome => {
    for (const { item } of sent) items[item] = outcome;
    return itemised(items, count);
  };
  if (http.status >= 200 && http.status < 300) return settle(DELIVERED);
  const { code, text, 'invalid-event-number': number }: Record<string, unknown> = parseJson(http.body);
  const failure = httpFailure(http, typeof text === 'string' ? text : http.body.toString());
  if (failure.kind !== 'rejected') return failure;
  const { reason, cause } = failure;
  if (http.status >= 500 && code === HecCode.SERVER_ERROR) return { kind: 'retry', reason, cause };
  if (failure.blame === 'request' || !DATA_CODES.has(code)) {
    const refusal = { ...failure, blame: 'request' } as const;
    // One sender's bad token must not hold up the others in its batch.
    return post.token ? settle(refusal) : refusal;
  }
  const around = typeof number === 'number' && aroundBadEvent(post, number, code === HecCode.INCORRECT_INDEX, reason);
  return around ? itemised(around, count) : failure;
}
