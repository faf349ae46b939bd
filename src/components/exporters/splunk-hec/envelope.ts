// The JSON that HEC expects around an event:  {"time", "host", "source", "sourcetype", "index", "event", "fields"}

import { METADATA, TOKEN_ATTRIBUTE } from '../../../clients/splunk/names.ts';
import { asString, toJson } from '../../../otlp/view/text.ts';
import { isList, type Value, ValueMap } from '../../../otlp/view/value.ts';
import { quote } from '../shared/records.ts';
import type { Config } from './definition.ts';

const [NANOS, INDEX] = [1_000_000_000n, METADATA.indexOf('index')];

const isNested = (value: Value): boolean => isList(value) || value instanceof ValueMap;

export const jsonOf = (value: Value): string => (typeof value === 'string' ? quote(value) : toJson(value));

export class Envelope {
  /** The token from the attribute that a receiver's access_token_passthrough sets, or '' if there is none. */
  token: string;
  /** For each name in METADATA, the attribute that sets it. `#metadata` has the values in the same order. */
  readonly #keys: readonly string[];
  readonly #metadata: string[];
  /** The members of `fields` by name, each already encoded as `"name":value`. */
  readonly #fields: Map<string, string>;

  constructor(from: Config | Envelope) {
    const isCopy = from instanceof Envelope;
    this.token = isCopy ? from.token : '';
    this.#keys = isCopy ? from.#keys : METADATA.map((name) => from.otel_attrs_to_hec_metadata[name]);
    this.#metadata = isCopy ? [...from.#metadata] : METADATA.map((name) => (name === 'host' ? 'unknown' : from[name]));
    this.#fields = new Map(isCopy ? from.#fields : undefined);
  }

  get fieldCount(): number {
    return this.#fields.size;
  }

  get index(): string {
    return this.#metadata[INDEX];
  }

  /**
   * Returns a copy with these attributes applied. One that names metadata or the token sets that. The others become
   * fields, or go to `rest` if it is given.
   */
  with(attributes: ValueMap, rest?: ValueMap): Envelope {
    const copy = new Envelope(this);
    for (let i = 0; i < attributes.size; i++) {
      const [key, value] = [attributes.keyAt(i), attributes.valueAt(i)];
      const position = this.#keys.indexOf(key);
      if (position >= 0) copy.#metadata[position] = asString(value) || copy.#metadata[position];
      else if (key === TOKEN_ATTRIBUTE) copy.token = asString(value);
      else if (rest) rest.set(key, value);
      else copy.set(key, value);
    }
    return copy;
  }

  /** Splunk rejects a field that nests, so a map is flattened and a list that nests becomes text. */
  set(name: string, value: Value): void {
    if (value instanceof ValueMap) for (const [key, inner] of value.entries()) this.set(`${name}.${key}`, inner);
    else if (value !== null && name !== '')
      this.#fields.set(name, `${quote(name)}:${jsonOf(isList(value) && value.some(isNested) ? toJson(value) : value)}`);
  }

  /** Returns the line for an event, which must be JSON already. Without a time, Splunk uses the time of arrival. */
  wrap(nanos: bigint, event: string): string {
    let line = nanos ? `{"time":${nanos / NANOS}.${String(Number(nanos % NANOS)).padStart(9, '0')},` : '{';
    for (let i = 0; i < METADATA.length; i++)
      if (this.#metadata[i]) line += `"${METADATA[i]}":${quote(this.#metadata[i])},`;
    let fields = '';
    for (const member of this.#fields.values()) fields += fields ? `,${member}` : member;
    return `${line}"event":${event}${fields && `,"fields":{${fields}}`}}\n`;
  }
}
