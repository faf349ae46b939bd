// Parses OTTL into a syntax tree. From lowest to highest precedence: or, and, not, comparisons, + and -, * and /, sign.
import type { Value } from '../../otlp/view/value.ts';
import { OttlError, type Token, tokensOf, unquote } from './tokens.ts';

export interface PathNode {
  readonly kind: 'path';
  readonly at: number;
  readonly names: readonly string[];
  readonly keys: readonly Node[];
}

export interface CallNode {
  readonly kind: 'call';
  readonly at: number;
  readonly name: string;
  readonly args: readonly { readonly name: string | undefined; readonly value: Node }[];
  readonly keys: readonly Node[];
}

export interface OperationNode {
  readonly kind: 'or' | 'and' | 'not' | 'compare' | 'math' | 'negate' | 'list' | 'map';
  readonly at: number;
  readonly operator: string;
  /** The operands or items. For a map, keys and values alternate. */
  readonly parts: readonly Node[];
}

export type Node =
  | PathNode
  | CallNode
  | OperationNode
  | { readonly kind: 'literal'; readonly at: number; readonly value: Value }
  /** An enum, or the name of a converter. */
  | { readonly kind: 'symbol'; readonly at: number; readonly name: string };

export interface StatementNode {
  readonly editor: CallNode;
  readonly where: Node | undefined;
}

const WORDS = new Map<string, Value>([
  ['true', true],
  ['false', false],
  ['nil', null],
]);
const KEYWORDS = ['and', 'or', 'not', 'where'];
const MAX_NESTING = 200;

class Parser {
  readonly #tokens: Token[];
  #index = 0;
  #nesting = 0;

  constructor(source: string) {
    this.#tokens = tokensOf(source);
    const arrow = this.#tokens.find(({ text }) => text === '=>');
    if (arrow) throw new OttlError('lambda expressions are not supported', arrow.at);
  }

  statement(): StatementNode {
    const first = this.#next;
    const editor = first.kind === 'name' ? this.#primary() : undefined;
    if (editor?.kind !== 'call' || !/^[a-z]/.test(editor.name) || editor.keys.length > 0)
      throw new OttlError('a statement starts with an editor, such as set(...)', first.at);
    const where = this.#take('where') && this.#expression();
    if (this.#next.kind !== 'end') this.#fail(where ? '"and", "or" or the end' : '"where" or the end');
    return { editor, where };
  }

  condition(): Node {
    const node = this.#expression();
    if (this.#next.kind !== 'end') this.#fail('"and", "or" or the end');
    return node;
  }

  get #next(): Token {
    return this.#tokens[this.#index];
  }

  #fail(expected: string): never {
    const { kind, text, at } = this.#next;
    const found = kind === 'end' ? 'the end' : kind === 'string' ? 'a string' : `"${text}"`;
    throw new OttlError(text === '=' ? 'write "==" to compare' : `expected ${expected}, but found ${found}`, at);
  }

  #take(...texts: string[]): Token | undefined {
    return texts.includes(this.#next.text) ? this.#tokens[this.#index++] : undefined;
  }

  #expect(text: string): void {
    if (!this.#take(text)) this.#fail(`"${text}"`);
  }

  #nested(parse: () => Node): Node {
    if (++this.#nesting > MAX_NESTING) throw new OttlError('this is nested too deeply', this.#next.at);
    const node = parse();
    this.#nesting--;
    return node;
  }

  #chain(kind: OperationNode['kind'], operators: string[], operand: () => Node): Node {
    let left = operand();
    for (let token = this.#take(...operators); token; token = this.#take(...operators))
      left = { kind, at: token.at, operator: token.text, parts: [left, operand()] };
    return left;
  }

  #expression(): Node {
    return this.#nested(() => this.#chain('or', ['or'], () => this.#chain('and', ['and'], () => this.#comparison())));
  }

  #comparison(): Node {
    const not = this.#take('not');
    if (not) return { kind: 'not', at: not.at, operator: 'not', parts: [this.#nested(() => this.#comparison())] };
    const left = this.#sum();
    const token = this.#take('==', '!=', '<', '<=', '>', '>=');
    return token ? { kind: 'compare', at: token.at, operator: token.text, parts: [left, this.#sum()] } : left;
  }

  #sum(): Node {
    return this.#chain('math', ['+', '-'], () => this.#chain('math', ['*', '/'], () => this.#signed()));
  }

  #signed(): Node {
    const sign = this.#take('-', '+');
    if (sign?.text !== '-') return this.#primary();
    if (this.#next.kind === 'int') return this.#int('-');
    return { kind: 'negate', at: sign.at, operator: '-', parts: [this.#primary()] };
  }

  #int(sign: string): Node {
    const { text, at } = this.#tokens[this.#index++];
    // As in Go, a leading zero means octal.
    const size = BigInt(/^0[0-7]+$/.test(text) ? `0o${text}` : text);
    const value = sign ? -size : size;
    if (BigInt.asIntN(64, value) !== value) throw new OttlError(`${sign}${text} does not fit a 64-bit integer`, at);
    return { kind: 'literal', at, value };
  }

  #separated<T>(closer: string, item: () => T): T[] {
    const items: T[] = [];
    while (!this.#take(closer)) {
      if (items.length > 0 && !this.#take(',')) this.#fail(`"," or "${closer}"`);
      items.push(item());
    }
    return items;
  }

  #primary(): Node {
    const token = this.#next;
    const { kind, text, at } = token;
    if (kind === 'int') return this.#int('');
    if (kind === 'end' || KEYWORDS.includes(text) || (kind === 'symbol' && !'([{'.includes(text)))
      this.#fail('a value');
    this.#index++;
    if (kind === 'string') return { kind: 'literal', at, value: unquote(token) };
    if (kind === 'double') return { kind: 'literal', at, value: Number(text) };
    if (kind === 'bytes') {
      if (text.length % 2 === 1) throw new OttlError('bytes need an even number of hex digits', at);
      return { kind: 'literal', at, value: Buffer.from(text.slice(2), 'hex') };
    }
    if (kind === 'name') return this.#named(token);
    if (text === '[')
      return { kind: 'list', at, operator: text, parts: this.#separated(']', () => this.#expression()) };
    if (text === '{')
      return { kind: 'map', at, operator: text, parts: this.#separated('}', () => this.#pair()).flat() };
    const inner = this.#expression();
    this.#expect(')');
    return inner;
  }

  #pair(): Node[] {
    const key = this.#expression();
    this.#expect(':');
    return [key, this.#expression()];
  }

  #named({ text: name, at }: Token): Node {
    if (WORDS.has(name)) return { kind: 'literal', at, value: WORDS.get(name) as Value };
    if (this.#take('('))
      return { kind: 'call', at, name, args: this.#separated(')', () => this.#argument()), keys: this.#keys() };
    if (/^[A-Z]/.test(name)) return { kind: 'symbol', at, name };
    const names = [name];
    while (this.#take('.')) {
      if (this.#next.kind !== 'name') this.#fail('the name of a field');
      names.push(this.#tokens[this.#index++].text);
    }
    return { kind: 'path', at, names, keys: this.#keys() };
  }

  #argument(): CallNode['args'][number] {
    const { kind, text } = this.#next;
    const isNamed = kind === 'name' && this.#tokens[this.#index + 1].text === '=';
    if (isNamed) this.#index += 2;
    return { name: isNamed ? text : undefined, value: this.#expression() };
  }

  #keys(): Node[] {
    const keys: Node[] = [];
    while (this.#take('[')) {
      keys.push(this.#expression());
      this.#expect(']');
    }
    return keys;
  }
}

export const parseStatement = (source: string): StatementNode => new Parser(source).statement();
export const parseCondition = (source: string): Node => new Parser(source).condition();

/** Returns the node and all its descendants. */
export function nodesIn(node: Node): Node[] {
  const below = 'parts' in node ? node.parts : 'keys' in node ? node.keys : [];
  const args = node.kind === 'call' ? node.args.map(({ value }) => value) : [];
  return [node, ...[...args, ...below].flatMap(nodesIn)];
}
