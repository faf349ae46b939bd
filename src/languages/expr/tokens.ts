// Splits Expr text into tokens.

export interface Token {
  readonly kind: 'number' | 'string' | 'name' | 'operator' | 'end';
  /** The token as it is written, so a string includes its quotes. */
  readonly text: string;
  readonly at: number;
}

export function failAt(at: number, problem: string): never {
  throw new SyntaxError(`${problem}, at character ${at + 1}`);
}

const BLANK = /(?:\s|\/\/.*|\/\*[\s\S]*?\*\/)*/y;
const FORMS: readonly (readonly [Token['kind'], RegExp])[] = [
  ['number', /0[xX][\da-fA-F_]+|0[oO][0-7_]+|0[bB][01_]+|(?:\d[\d_]*(?:\.(?!\.)[\d_]*)?|\.\d+)(?:[eE][+-]?\d+)?/y],
  ['string', /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|`[^`]*`/y],
  ['name', /[\p{L}_$][\p{L}\p{Nd}_$]*|#[a-z]*/uy],
  ['operator', /[=!<>]=|&&|\|\||\*\*|\?\?|\?\.(?!\d)|\.\.|[-+*/%^<>!?:;,.|=()[\]{}]/y],
];

function matchAt(form: RegExp, source: string, at: number): string {
  form.lastIndex = at;
  return form.exec(source)?.[0] ?? '';
}

export function tokensOf(source: string): Token[] {
  const tokens: Token[] = [];
  for (let at = 0; ; ) {
    at += matchAt(BLANK, source, at).length;
    if (at === source.length) return [...tokens, { kind: 'end', text: '', at }];
    const token = FORMS.map(([kind, form]) => ({ kind, text: matchAt(form, source, at), at })).find(({ text }) => text);
    if (!token) failAt(at, /["'`]/.test(source[at]) ? 'a string is never closed' : `unexpected "${source[at]}"`);
    tokens.push(token);
    at += token.text.length;
  }
}

const ESCAPE = /\\(x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|[0-3][0-7]{2}|.?)/gs;
const LETTERS = 'abfnrtv\\\'"`?';
const MEANINGS = '\x07\b\f\n\r\t\v\\\'"`?';

/** The value of a string literal, with Go's escape sequences decoded. A string in backquotes has no escapes. */
export function unquote(literal: string): string {
  const inner = literal.slice(1, -1);
  if (literal[0] === '`') return inner;
  return inner.replace(ESCAPE, (written, code: string) => {
    if (code.length > 2)
      return String.fromCodePoint(/^\d/.test(code) ? Number.parseInt(code, 8) : Number.parseInt(code.slice(1), 16));
    if (code === '' || !LETTERS.includes(code))
      throw new SyntaxError(`${written} is no escape: write \\${written}, or put the string between backquotes`);
    return MEANINGS[LETTERS.indexOf(code)];
  });
}
