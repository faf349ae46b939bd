// Finds the encoding that a Kafka config names: a built-in one, or an extension.

import type { Context } from '../../contract/runtime.ts';
import type { Encoding } from '../../formats/encodings/encoding.ts';
import { jsonLogEncoding } from '../../formats/encodings/json-log.ts';
import { OTLP_ENCODINGS } from '../../formats/encodings/otlp.ts';
import { messageText, RAW } from '../../formats/encodings/text.ts';
import { BUILT_IN_ENCODING } from './names.ts';

export function encodingFor(name: string, context: Context): Encoding {
  if (!BUILT_IN_ENCODING.test(name)) return context.extension<Encoding>(name);
  if (name === 'otlp_proto' || name === 'otlp_json') return OTLP_ENCODINGS[name];
  if (name === 'json') return jsonLogEncoding({ mode: 'body', array_mode: false, parse_ints: false });
  return name === 'raw' ? RAW : messageText(name.slice('text_'.length));
}
