// Writes protobuf by hand, for requests that are too large to build as objects.

const varint = (value) => (value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varint(value >>> 7)]);

/** A length-delimited field that holds these buffers or texts. */
export function field(number, ...contents) {
  const bytes = Buffer.concat(contents.map((each) => (typeof each === 'string' ? Buffer.from(each) : each)));
  return Buffer.concat([Buffer.from([...varint((number << 3) | 2), ...varint(bytes.length)]), bytes]);
}

export const repeated = (bytes, count) => Buffer.alloc(bytes.length * count, bytes);

/** The fields of a KeyValue. */
export const stringPair = (key, text) => Buffer.concat([field(1, key), field(2, field(1, text))]);

/** `records` are the fields of a scope group, and `resource` those of a Resource. Traces and metrics look the same. */
export const logsRequest = (records, resource = '') => field(1, field(1, resource), field(2, records));

export const times = (count, make) => Buffer.concat(Array.from({ length: count }, (_, index) => make(index)));

/** A KeyValue in the field `number`. The value is text, or the fields of an AnyValue. */
export const pair = (number, key, value) =>
  field(number, field(1, key), field(2, typeof value === 'string' ? field(1, value) : value));

export const logRecord = (body, ...fields) => field(2, field(5, field(1, body)), ...fields);
export const gaugeOf = (points, name = 'm') => field(2, field(1, name), field(5, points));
