import { createHmac, timingSafeEqual } from 'node:crypto';
import { unauthenticated } from '../../../contract/auth.ts';
import type { InboundRequest } from '../../../contract/listener.ts';
import type { CreateReceiver } from '../../../contract/runtime.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import { type Metadata, NO_METADATA } from '../../../otlp/batch.ts';
import { encodeScope } from '../../../otlp/build/request.ts';
import type { Steps } from '../../../otlp/build/steps.ts';
import { LOG_ATTRIBUTES } from '../../../otlp/field-numbers.ts';
import { JsonError, JsonScanner } from '../../../otlp/json/scanner.ts';
import { OPEN_LIST, OPEN_OBJECT } from '../../../otlp/json/tokens.ts';
import { invalid, RefusalError } from '../../../otlp/refusal.ts';
import { writeAttributes } from '../../../otlp/view/value.ts';
import { encoded } from '../../../otlp/writer.ts';
import { pushReceiver } from '../shared/push.ts';
import { eachLine, type PushRequest } from '../shared/push-request.ts';
import type { Config } from './definition.ts';

const CREDENTIALS = ['authorization', 'proxy-authorization', 'cookie'];
const MAX_JSON_DEPTH = 1000;

const canonical = (name: string): string => name.replace(/(^|-)[a-z]/g, (start) => start.toUpperCase());

/**
 * Visits each JSON object or list. From the first text that is neither, it visits all the rest as one record, so that
 * nothing is lost.
 */
function* eachJsonValue(push: PushRequest, bytes: Buffer, visit: (from: number, to: number) => void): Steps {
  const json = new JsonScanner(bytes);
  while (json.peek() !== -1) {
    const from = json.at;
    const mayBeJson = bytes[from] === OPEN_OBJECT || bytes[from] === OPEN_LIST;
    try {
      if (mayBeJson) json.skipValue(MAX_JSON_DEPTH);
      else json.at = bytes.length;
    } catch (error) {
      if (!(error instanceof JsonError)) throw error;
      json.at = bytes.length;
    }
    visit(from, json.at);
    if (push.mustPause()) yield;
  }
}

/** The first value of each parameter, unless it is empty. */
function parametersOf(query: string): Map<string, string> {
  const found = new Map<string, string>();
  for (const [name, value] of new URLSearchParams(query)) if (value && !found.has(name)) found.set(name, value);
  return found;
}

export const create: CreateReceiver<Config> = (config, context) => {
  const { hmac_signature: signature, header_attribute_regex: regex } = config;
  const wanted = config.convert_headers_to_attributes ? new Pattern('') : regex ? new Pattern(regex) : undefined;
  const split = config.split_logs_at_newline
    ? eachLine
    : config.split_logs_at_json_boundary
      ? eachJsonValue
      : undefined;

  function isSigned(bytes: Buffer, headers: Metadata): boolean {
    if (!signature) return true;
    const claim = headers[signature.header] ?? '';
    const hex = claim.startsWith(signature.prefix) ? claim.slice(signature.prefix.length) : '';
    if (!/^[0-9a-f]{64}$/i.test(hex)) return false;
    return timingSafeEqual(Buffer.from(hex, 'hex'), createHmac('sha256', signature.secret).update(bytes).digest());
  }

  /**
   * Returns the inflated body if its signature is valid. Some senders sign before they compress and some after, so both
   * are tried.
   */
  function verifiedBody({ encoding, body, maxBytes }: InboundRequest, headers: Metadata, push: PushRequest): Buffer {
    const isSignedAsSent = isSigned(body, headers);
    const bytes = push.inflate(encoding, body, maxBytes);
    if (isSignedAsSent || (bytes !== body && isSigned(bytes, headers))) return bytes;
    throw new RefusalError(unauthenticated(`the ${signature?.header} header does not have the body's signature`));
  }

  function attributesOf(headers: Metadata): [string, string[]][] {
    return Object.entries(headers)
      .filter(([name]) => name !== signature?.header && !CREDENTIALS.includes(name) && wanted?.test(canonical(name)))
      .map(([name, value]) => [`header.${canonical(name)}`, [value]]);
  }

  function* read(request: InboundRequest, push: PushRequest): Steps<undefined> {
    const { query = '', headers = NO_METADATA } = request.http ?? {};
    const bytes = verifiedBody(request, headers, push);
    if (bytes.length === 0) throw new RefusalError(invalid('the request has no body'));
    const attributes = encoded((out) => writeAttributes(out, LOG_ATTRIBUTES, attributesOf(headers)));
    const { out } = push;
    const parameters = (): Map<string, string> => parametersOf(query);
    const write = (from: number, to: number): void => {
      const start = out.at;
      const mark = push.openLog();
      push.textBody(bytes, from, to);
      out.raw(attributes);
      out.close(mark);
      push.add('logs', start, '', parameters);
    };
    if (split) yield* split(push, bytes, write);
    else write(0, bytes.length);
  }

  const scope = encodeScope('sluice/receiver/webhook_event', {
    attributes: Object.entries({ source: context.id, receiver: context.id.split('/')[0] }),
  });
  return pushReceiver(context, ['http'], { scope, read });
};
