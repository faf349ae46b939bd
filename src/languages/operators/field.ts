// A field of an entry, such as `body`, `attributes.http.status` or `resource["service.name"]`.
import { type Value, ValueMap } from '../../otlp/view/value.ts';
import type { Entry, Root } from './entry.ts';

const ROOT = /^(body|attributes|resource)(?=$|[.[])/;
const KEY = /\.([^.[]*)|\["([^"]*)"\]|\['([^']*)'\]/gy;

export class Field {
  readonly root: Root;
  readonly keys: readonly string[];
  readonly name: string;

  constructor(root: Root, keys: readonly string[], name = [root, ...keys].join('.')) {
    this.root = root;
    this.keys = keys;
    this.name = name;
  }

  static parse(name: string): Field {
    const root = ROOT.exec(name)?.[0] as Root | undefined;
    if (!root) throw new Error(`must start with body, attributes or resource, as in attributes.${name}`);
    const steps = [...name.slice(root.length).matchAll(KEY)];
    if (steps.reduce((length, [step]) => length + step.length, root.length) < name.length)
      throw new Error(`must have its keys after dots, or quoted in brackets as in ${root}["a.b"]`);
    return new Field(
      root,
      steps.map((step) => step[1] ?? step[2] ?? step[3]),
      name,
    );
  }

  /** Returns undefined if the field is missing. */
  get(entry: Entry): Value | undefined {
    let value: Value | undefined = entry.read(this.root);
    for (const key of this.keys) value = value instanceof ValueMap ? value.get(key) : undefined;
    return value;
  }

  /** Like `get`, but throws if the field is missing. */
  require(entry: Entry): Value {
    const value = this.get(entry);
    if (value === undefined) throw new Error(`${this.name} is missing`);
    return value;
  }

  /** Returns the field as a string. Throws if it is missing or is not text. */
  text(entry: Entry): string {
    const value = this.require(entry);
    if (typeof value === 'string') return value;
    if (value instanceof Uint8Array) return Buffer.from(value).toString();
    throw new Error(`${this.name} is not text`);
  }

  /** Sets the field. A map is merged into an existing map. The entry keeps the value without copying it. */
  set(entry: Entry, value: Value): void {
    const { root, keys } = this;
    const existing = value instanceof ValueMap ? this.get(entry) : undefined;
    if (value instanceof ValueMap && existing instanceof ValueMap && existing.size > 0) {
      const target = this.#open(entry, keys.length);
      for (let i = 0; i < value.size; i++) target.set(value.keyAt(i), value.valueAt(i));
    } else if (keys.length > 0) this.#open(entry, keys.length - 1).set(keys[keys.length - 1], value);
    else if (root === 'body' || value instanceof ValueMap) entry.replace(root, value);
    else throw new Error(`${root} can only be set to a map`);
  }

  /** Removes the value and returns it. Throws when it is missing. */
  take(entry: Entry): Value {
    const { root, keys } = this;
    this.require(entry);
    if (root === 'resource') entry.writable(root);
    const value = this.get(entry) as Value;
    if (keys.length === 0) entry.replace(root, null);
    else this.#open(entry, keys.length - 1).delete(keys[keys.length - 1]);
    return value;
  }

  /** Returns the map at the first `depth` keys. Any value along that path that is not a map is replaced by one. */
  #open(entry: Entry, depth: number): ValueMap {
    let map = entry.writable(this.root);
    for (let i = 0; i < depth; i++) {
      if (!(map.get(this.keys[i]) instanceof ValueMap)) map.set(this.keys[i], new ValueMap());
      map = map.get(this.keys[i]) as ValueMap;
    }
    return map;
  }
}

/** Early versions of the operators named a key of the body with no prefix. */
export const isBareKey = (name: string): boolean => /^[\w-]+$/.test(name) && !ROOT.test(name);
