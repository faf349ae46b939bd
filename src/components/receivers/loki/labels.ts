// A stream's labels as Prometheus writes them:  {name="value", "a quoted name"="value"}

const NAME = /\s*([A-Za-z_][\w.:]*)/y;
const ESCAPE = /\\(?:([0-7]{3})|x([\da-fA-F]{2})|u([\da-fA-F]{4})|U([\da-fA-F]{8})|(.))/gs;
const ESCAPED: Readonly<Record<string, string>> = { a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

/** Undoes Go's escapes. Some of them stand for single bytes, so the function works on one character for each byte. */
function unescaped(text: string): string {
  const asBytes = (plain: string): string => Buffer.from(plain).toString('latin1');
  const bytes = asBytes(text).replace(ESCAPE, (_, octal, hex, short, long, other) => {
    if (octal ?? hex) return String.fromCharCode(Number.parseInt(octal ?? hex, octal ? 8 : 16));
    if (other) return ESCAPED[other] ?? other;
    const point = Number.parseInt(short ?? long, 16);
    return asBytes(String.fromCodePoint(point > 0x10ffff ? 0xfffd : point));
  });
  return Buffer.from(bytes, 'latin1').toString();
}

/** Undefined when the text is not a set of labels. */
export function parseLabels(source: string): Map<string, string> | undefined {
  const text = source.trim();
  let at = 0;

  function takes(mark: string): boolean {
    while (text[at] <= ' ') at++;
    if (text[at] !== mark) return false;
    at++;
    return true;
  }

  function quoted(): string | undefined {
    const quote = ['"', "'", '`'].find(takes);
    if (!quote) return undefined;
    const from = at;
    while (at < text.length && text[at] !== quote) at += text[at] === '\\' && quote !== '`' ? 2 : 1;
    const value = text.slice(from, at);
    if (at++ >= text.length) return undefined;
    return quote !== '`' && value.includes('\\') ? unescaped(value) : value;
  }

  function name(): string | undefined {
    NAME.lastIndex = at;
    const match = NAME.exec(text);
    if (match) at = NAME.lastIndex;
    return match ? match[1] : quoted();
  }

  const labels = new Map<string, string>();
  if (!takes('{')) return undefined;
  for (let isSeparated = true; !takes('}'); isSeparated = takes(',')) {
    const key = isSeparated ? name() : undefined;
    const value = key !== undefined && takes('=') ? quoted() : undefined;
    if (key === undefined || value === undefined) return undefined;
    labels.set(key, value);
  }
  return at === text.length ? labels : undefined;
}
