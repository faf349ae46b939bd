// The grammar of the Expr language, which the Collector's operators and receiver_creator use.
//
//   expression = "let" name "=" expression ";" expression | "if" expression block "else" (block | if)
//              | binary ["?" [expression] ":" expression]
//   binary     = unary {operator unary | "|" call}
//   unary      = ("not" | "!" | "-" | "+") unary | primary {"." name [arguments] | "?." name | "[" index or slice "]"}
import { failAt, type Token, tokensOf, unquote } from './tokens.ts';

export type Node =
  | { readonly kind: 'literal'; readonly value: null | boolean | bigint | number | string }
  | { readonly kind: 'name'; readonly name: string; readonly at: number }
  | { readonly kind: 'list'; readonly items: readonly Node[] }
  | { readonly kind: 'map'; readonly pairs: readonly (readonly [Node, Node])[] }
  | { readonly kind: 'unary'; readonly operator: string; readonly operand: Node }
  | {
      readonly kind: 'binary';
      readonly operator: string;
      readonly left: Node;
      readonly right: Node;
      readonly at: number;
    }
  | { readonly kind: 'conditional'; readonly test: Node; readonly yes: Node; readonly no: Node }
  | { readonly kind: 'let'; readonly name: string; readonly value: Node; readonly body: Node }
  | { readonly kind: 'member'; readonly of: Node; readonly key: Node; readonly isOptional: boolean }
  | { readonly kind: 'slice'; readonly of: Node; readonly from?: Node; readonly to?: Node }
  | { readonly kind: 'call' | 'method'; readonly name: string; readonly args: readonly Node[]; readonly at: number };

const NEGATABLE = ['in', 'matches', 'contains', 'startsWith', 'endsWith'];
const ORDERINGS = ['<', '>', '<=', '>='];
/** The operators, from the lowest precedence to the highest. */
const PRECEDENCE = [
  ['|'],
  ['or', '||'],
  ['and', '&&'],
  ['==', '!=', ...ORDERINGS, ...NEGATABLE],
  ['..'],
  ['+', '-'],
  ['prefix not', 'prefix !'],
  ['*', '/', '%'],
  ['prefix -', 'prefix +'],
  ['**', '^'],
  ['??'],
];
const SPELLINGS = new Map(Object.entries({ or: '||', and: '&&', not: '!', '^': '**' }));
const CONSTANTS = new Map(Object.entries({ true: true, false: false, nil: null }));
const MAX_DEPTH = 100;

const levelOf = (operator: string): number => PRECEDENCE.findIndex((operators) => operators.includes(operator));

function literalOf({ kind, text, at }: Token): Node {
  try {
    if (kind === 'string') return { kind: 'literal', value: unquote(text) };
    const digits = text.replaceAll('_', '');
    if (!/^0x/i.test(digits) && /[.e]/i.test(digits)) return { kind: 'literal', value: Number(digits) };
    if (BigInt(digits) >= 2n ** 63n) throw new Error(`${text} does not fit in 64 bits`);
    return { kind: 'literal', value: BigInt(digits) };
  } catch (error) {
    return failAt(at, (error as Error).message);
  }
}

class Parser {
  readonly #tokens: Token[];
  #next = 0;
  #depth = 0;

  constructor(source: string) {
    this.#tokens = tokensOf(source);
  }

  whole(): Node {
    const node = this.#expression();
    if (this.#peek().kind !== 'end') this.#fail('an operator');
    return node;
  }

  #peek(ahead = 0): Token {
    return this.#tokens[Math.min(this.#next + ahead, this.#tokens.length - 1)];
  }

  #takes(text: string): boolean {
    if (this.#peek().text !== text) return false;
    this.#next++;
    return true;
  }

  #expect(text: string): void {
    if (!this.#takes(text)) this.#fail(`"${text}"`);
  }

  #fail(expected: string): never {
    const { text, at } = this.#peek();
    return failAt(at, `expected ${expected} but found ${text ? `"${text}"` : 'the end'}`);
  }

  #name(): Token {
    if (this.#peek().kind !== 'name') this.#fail('a name');
    return this.#tokens[this.#next++];
  }

  #until(close: string): Node {
    const node = this.#expression();
    this.#expect(close);
    return node;
  }

  #expression(): Node {
    if (this.#takes('let')) {
      const name = this.#name().text;
      this.#expect('=');
      return { kind: 'let', name, value: this.#until(';'), body: this.#expression() };
    }
    if (this.#takes('if')) {
      const [test, yes] = [this.#until('{'), this.#until('}')];
      this.#expect('else');
      if (this.#peek().text === 'if') return { kind: 'conditional', test, yes, no: this.#expression() };
      this.#expect('{');
      return { kind: 'conditional', test, yes, no: this.#until('}') };
    }
    const test = this.#binary(0);
    if (!this.#takes('?')) return test;
    return { kind: 'conditional', test, yes: this.#takes(':') ? test : this.#until(':'), no: this.#expression() };
  }

  #binary(loosest: number): Node {
    if (++this.#depth > MAX_DEPTH) failAt(this.#peek().at, `it is nested more than ${MAX_DEPTH} deep`);
    let left = this.#unary();
    // `1 < x < 3` compares x twice.
    let compared: Node | undefined;
    for (;;) {
      const isNegated = this.#peek().text === 'not' && NEGATABLE.includes(this.#peek(1).text);
      const { text, at } = this.#peek(isNegated ? 1 : 0);
      const level = levelOf(text);
      if (level < loosest) break;
      this.#next += isNegated ? 2 : 1;
      if (text === '|') {
        left = this.#call('call', this.#name(), [left]);
        continue;
      }
      const operator = SPELLINGS.get(text) ?? text;
      const right = this.#binary(operator === '**' ? level : level + 1);
      const isOrdering = ORDERINGS.includes(operator);
      if (isOrdering && compared)
        left = {
          kind: 'binary',
          operator: '&&',
          left,
          right: { kind: 'binary', operator, left: compared, right, at },
          at,
        };
      else left = { kind: 'binary', operator, left, right, at };
      if (isNegated) left = { kind: 'unary', operator: '!', operand: left };
      compared = isOrdering ? right : undefined;
    }
    this.#depth--;
    return left;
  }

  #unary(): Node {
    const { text } = this.#peek();
    const level = levelOf(`prefix ${text}`);
    if (level < 0) return this.#postfix(this.#primary());
    this.#next++;
    return { kind: 'unary', operator: SPELLINGS.get(text) ?? text, operand: this.#binary(level) };
  }

  #primary(): Node {
    const token = this.#peek();
    const { kind, text, at } = token;
    // In a predicate, `.key` is short for `#.key`.
    if (text === '.') return { kind: 'name', name: '#', at };
    if (this.#takes('(')) return this.#until(')');
    if (this.#takes('[')) return { kind: 'list', items: this.#separated(']', () => this.#expression()) };
    if (this.#takes('{')) return { kind: 'map', pairs: this.#separated('}', () => this.#pair()) };
    if (kind === 'operator' || kind === 'end') this.#fail('a value');
    this.#next++;
    if (kind !== 'name') return literalOf(token);
    const value = CONSTANTS.get(text);
    if (value !== undefined) return { kind: 'literal', value };
    return this.#peek().text === '(' ? this.#call('call', token, []) : { kind: 'name', name: text, at };
  }

  #pair(): [Node, Node] {
    const isBare = this.#peek().kind === 'name' || this.#peek().kind === 'number';
    const key: Node = isBare ? { kind: 'literal', value: this.#tokens[this.#next++].text } : this.#primary();
    this.#expect(':');
    return [key, this.#expression()];
  }

  #separated<T>(close: string, item: () => T): T[] {
    const items: T[] = [];
    while (!this.#takes(close)) {
      items.push(item());
      if (this.#peek().text !== close && !this.#takes(',')) this.#fail(`"," or "${close}"`);
    }
    return items;
  }

  #call(kind: 'call' | 'method', { text, at }: Token, first: Node[]): Node {
    this.#expect('(');
    return { kind, name: text, args: [...first, ...this.#separated(')', () => this.#argument())], at };
  }

  /** Parses an argument. Braces may enclose either a predicate or a map, so this looks ahead to tell which. */
  #argument(): Node {
    const isMap = this.#peek(1).text === '}' || this.#peek(2).text === ':';
    return !isMap && this.#takes('{') ? this.#until('}') : this.#expression();
  }

  #postfix(start: Node): Node {
    let isOptional = false;
    for (let of = start; ; ) {
      const asks = this.#takes('?.');
      isOptional ||= asks;
      if (this.#takes('[')) of = this.#index(of, isOptional);
      else if (asks || this.#takes('.')) {
        const name = this.#name();
        if (this.#peek().text === '(') of = this.#call('method', name, [of]);
        else of = { kind: 'member', of, key: { kind: 'literal', value: name.text }, isOptional };
      } else return of;
    }
  }

  #index(of: Node, isOptional: boolean): Node {
    const from = this.#peek().text === ':' ? undefined : this.#expression();
    if (from && this.#takes(']')) return { kind: 'member', of, key: from, isOptional };
    if (!this.#takes(':')) this.#fail('"]"');
    return { kind: 'slice', of, from, to: this.#takes(']') ? undefined : this.#until(']') };
  }
}

/** Throws a SyntaxError that gives the position. */
export const parseExpression = (source: string): Node => new Parser(source).whole();
