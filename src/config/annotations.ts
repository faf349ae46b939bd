// Finds the values of a config that their schema marks (fields.ts): secrets, references to extensions, notices.
import { z } from 'zod';
import { isMap, type Path } from './document.ts';

export interface Annotation {
  readonly path: Path;
  readonly value: unknown;
  readonly secret?: boolean;
  readonly extension?: string;
  readonly notice?: string;
}

export type JsonSchema = z.core.JSONSchema.JSONSchema;

/** A cache: making a JSON Schema takes milliseconds, and discovery needs one for each endpoint. */
const jsonSchemas = new WeakMap<z.ZodType, JsonSchema>();

/** The JSON Schema of what a user may write. The result is shared, so it must not be changed. */
export function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  const json = jsonSchemas.get(schema) ?? z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
  jsonSchemas.set(schema, json);
  return json;
}

function* walk(schema: JsonSchema | boolean | undefined, value: unknown, path: Path): Generator<Annotation> {
  if (typeof schema !== 'object' || value === undefined || value === null) return;
  const { secret, extension, notice } = schema as Partial<Annotation>;
  // `unless` matches the values that name something built in, and so no extension.
  if (typeof schema.unless === 'string' && new RegExp(schema.unless).test(String(value))) return;
  if (secret || extension || notice) yield { path, value, secret, extension, notice };
  for (const option of [...(schema.anyOf ?? []), ...(schema.oneOf ?? []), ...(schema.allOf ?? [])])
    yield* walk(option, value, path);
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) {
      if (schema.kind === 'headers') yield { path: [...path, index, 'value'], value: item?.value, secret: true };
      else if (!Array.isArray(schema.items)) yield* walk(schema.items, item, [...path, index]);
    }
  } else if (isMap(value)) {
    for (const [key, inner] of Object.entries(value)) {
      if (schema.kind === 'headers') yield { path: [...path, key], value: inner, secret: true };
      else yield* walk(schema.properties?.[key] ?? schema.additionalProperties, inner, [...path, key]);
    }
  }
}

export const annotationsOf = (schema: z.ZodType, value: unknown, path: Path): Annotation[] => [
  ...walk(jsonSchemaOf(schema), value, path),
];
