// Splits OTTL text into tokens.

/** An error in the text of a statement or condition. `at` is its offset in the text. */
export class OttlError extends Error {
  readonly at: number;

  constructor(message: string, at: number) {
    super(message);
    this.at = at;
  }
}

const KINDS = ['bytes', 'double', 'int', 'string', 'name', 'symbol'] as const;

export interface Token {
  readonly kind: (typeof KINDS)[number] | 'end';
  readonly text: string;
  readonly at: number;
}

/** Has one capture group for each entry of KINDS, in the same order. */
const TOKEN =
  /(0x[0-9a-fA-F]+)|(\d*\.\d+(?:[eE][-+]?\d+)?)|(\d+)|("(?:\\.|[^\\"])*")|([A-Za-z_]\w*)|(=>|[=!<>]=|[-+*/<>=()[\]{},.:])|\s+/sy;

const HINTS: Readonly<Record<string, string>> = {
  '"': 'this string has no closing quote',
  "'": 'strings take double quotes',
  '&': 'write "and" instead of "&&"',
  '|': 'write "or" instead of "||"',
  '!': 'write "not" instead of "!"',
};

export function tokensOf(source: string): Token[] {
  const tokens: Token[] = [];
  for (let at = 0; at < source.length; ) {
    TOKEN.lastIndex = at;
    const match = TOKEN.exec(source);
    if (!match) throw new OttlError(HINTS[source[at]] ?? `unexpected character ${JSON.stringify(source[at])}`, at);
    const kind = KINDS.find((_, group) => match[group + 1] !== undefined);
    if (kind) tokens.push({ kind, text: match[0], at });
    at += match[0].length;
  }
  return [...tokens, { kind: 'end', text: '', at: source.length }];
}

const ESCAPES: Readonly<Record<string, string>> = {
  a: '\x07',
  b: '\b',
  f: '\f',
  n: '\n',
  r: '\r',
  t: '\t',
  v: '\v',
  '\\': '\\',
  '"': '"',
};

/** The value of a string literal, with Go's escape sequences decoded. */
export function unquote({ text, at }: Token): string {
  const escapes = /\\(x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|U00(?:0[0-9a-fA-F]|10)[0-9a-fA-F]{4}|[0-3][0-7]{2}|.)/gs;
  return text.slice(1, -1).replace(escapes, (_, code: string, offset: number) => {
    if (code.length > 1)
      return String.fromCodePoint(/\d/.test(code[0]) ? Number.parseInt(code, 8) : Number.parseInt(code.slice(1), 16));
    if (code in ESCAPES) return ESCAPES[code];
    throw new OttlError(`\\${code} is not an escape; for a backslash, write \\\\${code}`, at + 1 + offset);
  });
}
