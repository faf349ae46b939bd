// Parses text of key=value pairs.
import { MAX_PARSED_VALUES } from '../../otlp/json/to-value.ts';

/** Splits at delimiters outside ' and " quotes, and drops the quotes and empty pieces. Backslashes stay. */
function splitOutsideQuotes(text: string, delimiter: string): string[] {
  const pieces: string[] = [];
  const mark = delimiter.charCodeAt(0);
  let piece = '';
  let copied = 0;
  let quote = 0;
  let escaped = false;
  for (let at = 0; at <= text.length; at++) {
    const code = at < text.length ? text.charCodeAt(at) : -1;
    if (quote === 0 && (code < 0 || (code === mark && text.startsWith(delimiter, at)))) {
      piece += text.slice(copied, at);
      if (piece !== '' && pieces.push(piece) > MAX_PARSED_VALUES)
        throw new Error(`the text has more than ${MAX_PARSED_VALUES} pairs`);
      piece = '';
      copied = at + delimiter.length;
      at = Math.max(at, copied - 1);
    } else if (escaped) escaped = false;
    else if (quote === 0 ? code === 34 || code === 39 : code === quote) {
      quote = quote === 0 ? code : 0;
      piece += text.slice(copied, at);
      copied = at + 1;
    } else escaped = code === 92;
  }
  if (quote !== 0) throw new Error('a quote is never closed');
  return pieces;
}

/** Pairs such as `a=1 b="two words"`. The last of a repeated key wins. Throws if a piece is not a pair. */
export function parseKeyValues(text: string, delimiter = '=', pairDelimiter = ' '): Map<string, string> {
  const pairs = new Map<string, string>();
  for (const piece of splitOutsideQuotes(text, pairDelimiter)) {
    const at = piece.indexOf(delimiter);
    if (at < 0) throw new Error(`${JSON.stringify(piece.slice(0, 64))} has no "${delimiter}" between key and value`);
    pairs.set(piece.slice(0, at).trim(), piece.slice(at + delimiter.length).trim());
  }
  return pairs;
}
