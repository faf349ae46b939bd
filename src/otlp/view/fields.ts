// The fields that views are read and written by, as in `log.get(LOG.body)`. The names are those of OTLP/JSON.
import { type FieldType, MESSAGES, type MessageType } from '../schema.ts';

type Fields = Readonly<Record<string, FieldType>>;

export const fieldsOf = (message: string): Fields =>
  Object.fromEntries(MESSAGES[message].fields.map((field) => [field.name, field]));

export const RESOURCE = fieldsOf('Resource');
export const SCOPE = fieldsOf('Scope');
export const LOG = fieldsOf('LogRecord');
export const SPAN = fieldsOf('Span');
export const STATUS = fieldsOf('Status');
export const EVENT = fieldsOf('Event');
export const METRIC = fieldsOf('Metric');
export const EXEMPLAR = fieldsOf('Exemplar');

/**
 * Finds a field by name. Use it where the number differs between types, as in data points, or where a type may lack the
 * field.
 */
export const fieldNamed = ({ fields }: MessageType, name: string): FieldType | undefined =>
  fields.find((field) => field.name === name);
