// The kinds of value that component schemas are made of. annotations.ts reads the marks that they set with `.meta`.
import { z } from 'zod';
import { durationNanos } from '../base/duration.ts';
import { parseEndpoint } from '../base/endpoint.ts';

/**
 * Zod's issue about unknown keys does not say which keys are valid. This holds them, by the issue's own `keys` array.
 */
const validKeysOfIssue = new WeakMap<readonly string[], string[]>();

/** The keys of the section that raised this issue, or none if it did not come from `section`. */
export const validKeysOf = (issue: z.core.$ZodIssueUnrecognizedKeys): readonly string[] =>
  validKeysOfIssue.get(issue.keys) ?? [];

/** A map with exactly these keys. Naming it with no value, as in `grpc:`, is the same as `{}`. */
export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, {
    error(issue) {
      if (issue.code === 'unrecognized_keys') validKeysOfIssue.set(issue.keys, Object.keys(shape));
      return undefined;
    },
  });
}

/** A section that is off until it is named, and that `enabled: false` turns off again. When off, it is undefined. */
export function optionalSection<Shape extends z.ZodRawShape>(schema: z.ZodObject<Shape, z.core.$strict>) {
  return schema
    .safeExtend({ enabled: z.boolean().default(true) } as never)
    .transform((value) => ((value as { enabled?: boolean }).enabled ? (value as z.output<typeof schema>) : undefined))
    .optional();
}

/** For `.check`: a condition on a section, reported at one of its keys ('' for the section itself). */
export function rule<T>(
  key: string,
  message: string,
  holds: (value: T) => unknown,
): (context: z.core.ParsePayload<T>) => void {
  return (context) => {
    if (
      context.issues.length > 0 &&
      context.issues.some((issue) => issue.code !== 'unrecognized_keys' && issue.code !== 'custom')
    )
      return;
    if (!holds(context.value))
      context.issues.push({
        code: 'custom',
        message,
        path: key ? key.split('::') : [],
        input: context.value,
        continue: true,
      });
  };
}

/** For `.check`: if `verify` throws, the error's message is reported as the problem. */
export const verified =
  <T>(verify: (value: T) => unknown, ...path: string[]) =>
  (context: z.core.ParsePayload<T>): void => {
    try {
      if (context.issues.length === 0) verify(context.value);
    } catch (error) {
      context.issues.push({ code: 'custom', message: (error as Error).message, path, input: context.value });
    }
  };

/** Text that `parse` turns into a value. If `parse` throws, the error's message is reported as the problem. */
export function parsed<T>(parse: (text: string) => T): z.ZodType<T, string> {
  return z.string().transform((text, context) => {
    try {
      return parse(text);
    } catch (error) {
      context.issues.push({ code: 'custom', message: (error as Error).message, input: text });
      return z.NEVER;
    }
  });
}

export const count = (min: number): z.ZodInt => z.int().min(min);

/** Go's syntax, such as `1m30s`, to milliseconds. */
export function parseDuration(text: string): number {
  const nanos = /^[+-]/.test(text) ? undefined : durationNanos(text);
  if (nanos === undefined) throw new Error(`must be a duration with a unit, such as 200ms, 5s or 1h30m, not "${text}"`);
  return Number(nanos) / 1e6;
}

type Duration = z.ZodType<number, string>;

/** A duration in Go's syntax. Its value is in milliseconds. */
export function duration(): Duration;
export function duration(fallback: string, limits?: { positive: boolean }): z.ZodPrefault<Duration>;
export function duration(fallback?: string, limits?: { positive: boolean }): Duration | z.ZodPrefault<Duration> {
  const schema = parsed((text) => {
    const ms = parseDuration(text);
    if (limits?.positive && ms === 0) throw new Error('must be more than 0');
    return ms;
  }).meta({ kind: 'duration' });
  return fallback === undefined ? schema : schema.prefault(fallback);
}

export function parseByteSize(text: string): number {
  const match = /^(\d+\.?\d*) ?(?:([kmgt])(i?))?b?$/i.exec(text);
  if (!match) throw new Error(`must be a size, such as 4096, 64KiB or 10GiB, not "${text}"`);
  return Math.floor(
    Number(match[1]) * (match[3] ? 1024 : 1000) ** (match[2] ? 'kmgt'.indexOf(match[2].toLowerCase()) + 1 : 0),
  );
}

/** A number of bytes, bare or with a unit. */
export const byteSize = (): z.ZodType<number, string> => parsed(parseByteSize).meta({ kind: 'size' });

/** Lets a key that the Collector has as a whole number of bytes also take a size with a unit, such as `20MiB`. */
export const orSize = (bytes: z.ZodInt): z.ZodType<number> =>
  z.preprocess(
    (value, context) => {
      try {
        return typeof value === 'string' ? parseByteSize(value) : value;
      } catch (error) {
        context.issues.push({ code: 'custom', message: (error as Error).message, input: value });
        return z.NEVER;
      }
    },
    bytes.meta({ kind: 'size' }),
  );

/** `host:port` to listen on. */
export const listenAddress = (): z.ZodType<string, string> => parsed((text) => parseEndpoint(text) && text);

/** Text that is masked wherever the config is shown. */
export const secret = (): z.ZodString => z.string().meta({ secret: true });

/** The ID of an extension that provides `capability`. It must be enabled, and it starts first. */
export const extensionRef = (capability: string): z.ZodString => z.string().meta({ extension: capability });

/** A key that only tunes the Go runtime or its libraries. It is accepted with one notice. */
export const goOnly = (why = 'only tunes the Go runtime'): z.ZodOptional<z.ZodUnknown> =>
  z.unknown().meta({ notice: why }).optional();

/** A key of the Collector's that we do not honour. Setting it is an error that says what to do. */
export const unsupportedKey = (advice: string): z.ZodOptional<z.ZodNever> =>
  z.never({ error: `is not supported: ${advice}` }).optional();

/** A switch of the Collector's that we do not honour. It may be set to false, and true is an error. */
export const unsupportedSwitch = (advice: string): z.ZodOptional<z.ZodBoolean> =>
  z
    .boolean()
    .refine((isOn) => !isOn, `is not supported: ${advice}`)
    .optional()
    .describe('It must be false.');

export const metadataKeys = (): z.ZodDefault<z.ZodType<string[], string[]>> =>
  z
    .array(
      z
        .string()
        .regex(/^[^:\s]\S*$/, 'must be a header name')
        .toLowerCase(),
    )
    .refine((keys) => new Set(keys).size === keys.length, 'names a key twice')
    .default([]);

export const headerName = z.string().regex(/^[!#$%&'*+.^_`|~0-9A-Za-z-]+$/, 'is not a valid header name');
export const headerValue = secret()
  .regex(/^[\t\x20-\x7e\x80-\xff]*$/, 'has a line break or another character that a header cannot hold')
  .meta({ secret: true });

/** A map, or a list of `name` and `value` pairs. The names come out in lower case. */
export const headers = (): z.ZodPrefault<z.ZodType<Record<string, string>>> =>
  z
    .preprocess(
      (value) =>
        Array.isArray(value) && value.every((pair) => typeof pair?.name === 'string')
          ? Object.fromEntries(value.map((pair) => [pair.name, String(pair.value ?? '')]))
          : value,
      z.record(headerName, headerValue),
    )
    .transform((map) => Object.fromEntries(Object.entries(map).map(([name, value]) => [name.toLowerCase(), value])))
    .meta({ kind: 'headers' })
    .prefault({});

/** Octal permissions, such as `0750`. */
export const fileMode = (fallback: string): z.ZodPrefault<z.ZodType<number, string>> =>
  parsed((text) => {
    if (!/^0?[0-7]{3}$/.test(text)) throw new Error(`must be octal permissions, such as ${fallback}, not "${text}"`);
    return Number.parseInt(text, 8);
  }).prefault(fallback);
