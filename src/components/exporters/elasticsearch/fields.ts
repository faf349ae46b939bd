// A document made of fields with dotted names.
import { type Value, ValueMap } from '../../../otlp/view/value.ts';
import { quote } from '../shared/records.ts';
import { jsonOf } from './json.ts';

/** Elasticsearch's own limit is far lower. This one only keeps a key with very many dots from overflowing the stack. */
const MAX_LEVELS = 64;

/** Each leaf is a value, already encoded as JSON. */
type Tree = Map<string, Tree | string>;

/**
 * A field cannot be both a value and an object, so if both `a` and `a.b` are set, `a` becomes `a.value`. If a name is
 * set twice, the later value wins. A copy shares its branches with the original until it changes them.
 */
export class DocumentFields {
  readonly #root: Tree;
  readonly #own = new Set<Tree>();

  constructor(original?: DocumentFields) {
    this.#root = new Map(original ? original.#root : undefined);
  }

  setJson(name: string, json: string): void {
    let tree = this.#root;
    let from = 0;
    for (let level = 0, dot = name.indexOf('.'); dot >= 0 && level < MAX_LEVELS; level++) {
      tree = this.#branch(tree, name.slice(from, dot));
      from = dot + 1;
      dot = name.indexOf('.', from);
    }
    let last = name.slice(from);
    for (; tree.get(last) instanceof Map; last = 'value') tree = this.#branch(tree, last);
    tree.set(last, json);
  }

  /** A map's members become fields of their own. An empty value is left out. */
  set(name: string, value: Value): void {
    if (value instanceof ValueMap) for (const [key, inner] of value.entries()) this.set(`${name}.${key}`, inner);
    else if (value !== null) this.setJson(name, jsonOf(value));
  }

  /** Like `set`, but leaves out a value that is its type's default, such as '' or 0. */
  setUnlessBlank(name: string, value: Value): void {
    if (value) this.set(name, value);
  }

  nested(): string {
    return nestedJson(this.#root);
  }

  dotted(): string {
    return `{${dottedMembers(this.#root, '').join(',')}}`;
  }

  #branch(tree: Tree, name: string): Tree {
    const known = tree.get(name);
    if (known instanceof Map && this.#own.has(known)) return known;
    const branch: Tree = new Map(typeof known === 'string' ? [['value', known]] : known);
    this.#own.add(branch);
    tree.set(name, branch);
    return branch;
  }
}

function nestedJson(tree: Tree): string {
  let members = '';
  for (const [name, node] of tree)
    members += `${members ? ',' : '{'}${quote(name)}:${typeof node === 'string' ? node : nestedJson(node)}`;
  return members ? `${members}}` : '{}';
}

function dottedMembers(tree: Tree, prefix: string, members: string[] = []): string[] {
  for (const [name, node] of tree) {
    if (typeof node === 'string') members.push(`${quote(prefix + name)}:${node}`);
    else dottedMembers(node, `${prefix}${name}.`, members);
  }
  return members;
}
