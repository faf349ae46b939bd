// The field numbers and tags that code needs to write OTLP straight to bytes. schema.ts has all of OTLP's fields.
// A length-delimited field is given by its number, for `Writer.open`. Any other is given by its one-byte tag.

/** The fields of an AnyValue. */
export const STRING_VALUE = 1;
export const BOOL_VALUE_TAG = 0x10;
export const INT_VALUE_TAG = 0x18;
export const DOUBLE_VALUE_TAG = 0x21;
export const LIST_VALUE = 5;
export const MAP_VALUE = 6;
export const BYTES_VALUE = 7;

/** The items of an ArrayValue, or the pairs of a KeyValueList. */
export const ELEMENTS = 1;

/** The fields of a KeyValue. */
export const PAIR_KEY = 1;
export const PAIR_VALUE = 2;

/** The log records, spans or metrics of a scope. */
export const RECORDS = 2;

/** The fields of a LogRecord. */
export const LOG_TIME_TAG = 0x09;
export const LOG_OBSERVED_TIME_TAG = 0x59;
export const LOG_BODY = 5;
export const LOG_ATTRIBUTES = 6;
