import { isMap, isScalar, parseDocument, visit } from 'yaml';
import { fromPlain } from '../../../../otlp/view/text.ts';
import { type LookupTable, tableFile } from './table-file.ts';

const MAX_BYTES = 4 * 1024 * 1024;

function readYaml(text: string): LookupTable {
  // Looking for repeated keys takes quadratic time. The last one wins.
  const document = parseDocument(text, { intAsBigInt: true, merge: true, uniqueKeys: false });
  if (document.errors.length > 0) throw new Error(document.errors[0].message.replace(/:?\n.*/s, ''));
  if (document.contents === null) return new Map();
  if (!isMap(document.contents)) throw new Error('it must be a map of keys to values');
  // A key is read as it is written, so that 007 does not become 7.
  visit(document, {
    Pair(_, { key }) {
      if (isScalar(key) && typeof key.value !== 'symbol') key.value = key.source ?? key.value;
    },
  });
  const entries = [...(document.toJS({ mapAsMap: true }) as Map<unknown, unknown>)];
  return new Map(entries.flatMap(([key, value]) => (value === null ? [] : [[String(key), fromPlain(value)]])));
}

export const create = tableFile(MAX_BYTES, readYaml);
