// Builds one request to Splunk, and turns its response into an outcome:  {"text", "code", "invalid-event-number"}

import { HecCode } from '../../../clients/splunk/names.ts';
import { DELIVERED, type ItemOutcome, itemised, type Outcome, UNSENT } from '../../../contract/outcome.ts';
import { type HttpAnswer, httpFailure, parseJson } from '../../../net/status.ts';
import type { Signal } from '../../../otlp/signal.ts';
import { Writer } from '../../../otlp/writer.ts';
import { MAX_RECORD_TEXT_BYTES } from '../shared/limits.ts';
import { badItem } from '../shared/records.ts';
import type { Config } from './definition.ts';
import { itemsOf } from './events.ts';

/** Used when the limit is 0. A resource is repeated in each event, so a request can be far larger than its batch. */
const DEFAULT_MAX_BYTES = 8 * 1024 * 1024;
/** Work that adds nothing to the body also ends a request: bytes of items that were too large, and copied fields. */
const MAX_DISCARDED_BYTES = 16 * 1024 * 1024;
const MAX_FIELDS = 2_000_000;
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

interface SentItem {
  readonly item: number;
  readonly index: string;
  /** How many events the body has, up to and including this item's. */
  readonly events: number;
}

export interface HecRequest {
  body: Buffer;
  /** The token from the data, or '' to use the exporter's own. */
  readonly token: string;
  readonly isProfiling: boolean;
  /** An outcome for each item that was examined. Those in the body are UNSENT until the response is read. */
  readonly items: ItemOutcome[];
  readonly sent: readonly SentItem[];
}

const out = new Writer();

/** Takes as many items as fit, and at least one. Items that need other headers than the first are left unsent. */
export function hecRequestOf(config: Config, signal: Signal, request: Buffer): HecRequest {
  const maxBytes = config[`max_content_length_${signal}`] || DEFAULT_MAX_BYTES;
  const maxItemBytes = config.max_event_size || Math.max(maxBytes, MAX_RECORD_TEXT_BYTES);
  const items: ItemOutcome[] = [];
  const sent: SentItem[] = [];
  let [token, isProfiling, events] = ['', false, 0];
  let [discardedBytes, fields] = [0, 0];
  out.reset();
  for (const item of itemsOf(config, signal, request)) {
    if (out.at >= maxBytes || discardedBytes > MAX_DISCARDED_BYTES || fields > MAX_FIELDS) break;
    const { envelope } = item;
    fields += envelope.fieldCount;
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
    if (isTooLarge || hasBadToken || isFull) {
      discardedBytes += out.at - start;
      out.at = start;
    }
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
 * Splunk stops at the first bad event and gives its number. It does not promise that the events before it were indexed,
 * so they are sent again as a group of their own, which repeats them at most once. The bad event is then tried alone
 * before it is dead-lettered.
 */
function splitAroundBadEvent(
  { items, sent }: HecRequest,
  number: number,
  isIndex: boolean,
  reason: string,
): ItemOutcome[] | undefined {
  // For an incorrect index, Splunk counts from 1.
  const position = isIndex ? Math.max(0, number - 1) : number;
  const bad = sent.findIndex(({ events }) => events > position);
  // If the first item is the bad one, nothing can be repeated, and halving is faster when many events are bad.
  if (bad < 0 || (bad === 0 && !isIndex)) return undefined;
  const rejection = badItem(isIndex ? `${reason} "${sent[bad].index.slice(0, 100)}"` : reason);
  const middle = (bad + sent.length) / 2;
  for (const [i, { item, index }] of sent.entries()) {
    const isBad = i === bad || (isIndex && i > bad && index === sent[bad].index);
    items[item] = isBad ? rejection : { kind: 'unsent', group: i < bad ? 1 : i < middle ? 2 : 3 };
  }
  return items;
}

export function outcomeOf(post: HecRequest, count: number, http: HttpAnswer): Outcome {
  const { items, sent } = post;
  const settle = (outcome: ItemOutcome): Outcome => {
    for (const { item } of sent) items[item] = outcome;
    return itemised(items, count);
  };
  if (http.status >= 200 && http.status < 300) return settle(DELIVERED);
  const { code, text, 'invalid-event-number': number }: Record<string, unknown> = parseJson(http.body);
  const failure = httpFailure(http, typeof text === 'string' ? text : http.body.toString());
  if (failure.kind !== 'rejected') return failure;
  const { reason } = failure;
  if (failure.blame === 'request' || !DATA_CODES.has(code)) {
    const refusal = { ...failure, blame: 'request' } as const;
    // One sender's bad token must not hold up the others in its batch.
    return post.token ? settle(refusal) : refusal;
  }
  const around =
    typeof number === 'number' && splitAroundBadEvent(post, number, code === HecCode.INCORRECT_INDEX, reason);
  return around ? itemised(around, count) : failure;
}
