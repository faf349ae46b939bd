// Compiles the actions of the `attributes` and `resource` processors into one function that edits attributes.

import { hash } from 'node:crypto';
import type { Logger } from '../../../base/telemetry/log.ts';
import { CLIENT_ADDRESS, identityKey } from '../../../contract/auth.ts';
import { Pattern } from '../../../formats/regex/pattern.ts';
import { doubleLike, intLike } from '../../../languages/ottl/functions/conversions.ts';
import type { Metadata } from '../../../otlp/batch.ts';
import { asString, fromPlain } from '../../../otlp/view/text.ts';
import { forkValue, type Value, type ValueMap } from '../../../otlp/view/value.ts';
import type { AttributeAction } from './actions-config.ts';
import { type PutMode, put } from './put.ts';

export type AttributeEdit = (attributes: ValueMap, metadata: Metadata) => void;

function sourceOf(
  action: AttributeAction,
  log: Logger,
): (attributes: ValueMap, metadata: Metadata) => Value | undefined {
  const { from_attribute: attribute, from_context: name } = action;
  if (attribute) return (attributes) => attributes.get(attribute);
  if (name) {
    const key = name.startsWith('auth.') ? identityKey(name.slice(5)) : name.replace(/^metadata\./, '').toLowerCase();
    // Every sender has an address, so a missing one means that the receiver lacks `include_metadata`.
    let warns = key === CLIENT_ADDRESS;
    return (_, metadata) => {
      if (Object.hasOwn(metadata, key)) return metadata[key];
      if (warns) log.warn('Requests come without client.address; set include_metadata on the receiver');
      warns = false;
      return undefined;
    };
  }
  const value = fromPlain(action.value) ?? undefined;
  return () => value;
}

function setter(action: AttributeAction, key: string, mode: PutMode, log: Logger): AttributeEdit {
  const source = sourceOf(action, log);
  const fallback = fromPlain(action.default_value) ?? undefined;
  return (attributes, metadata) => {
    const found = source(attributes, metadata);
    const value = found === undefined ? fallback : found;
    if (value !== undefined) put(attributes, key, forkValue(value), mode);
  };
}

/** SHA-256 of the text, or of a number's eight little-endian bytes. A list, map or bytes become ''. */
function hashed(value: Value): string {
  if (typeof value === 'string') return hash('sha256', value);
  if (typeof value === 'object') return '';
  if (typeof value === 'boolean') return hash('sha256', Buffer.of(Number(value)));
  const bytes = Buffer.alloc(8);
  if (typeof value === 'bigint') bytes.writeBigInt64LE(value);
  else bytes.writeDoubleLE(value);
  return hash('sha256', bytes);
}

const CONVERSIONS = { string: asString, int: intLike, double: doubleLike };

/** A value that cannot be converted stays as it is. */
function converter(key: string, convert: (value: Value) => Value): AttributeEdit {
  return (attributes) => {
    const value = attributes.get(key);
    try {
      if (value !== undefined) attributes.set(key, convert(value));
    } catch {}
  };
}

function extractor(key: string, pattern: Pattern): AttributeEdit {
  return (attributes) => {
    const text = attributes.get(key);
    const match = typeof text === 'string' ? pattern.exec(text) : null;
    for (let group = 1; match && group < match.length; group++)
      attributes.set(pattern.names[group], match[group] ?? '');
  };
}

function editOf(action: AttributeAction, log: Logger): AttributeEdit {
  const { key = '' } = action;
  const pattern = action.pattern ? new Pattern(action.pattern) : undefined;
  switch (action.action) {
    case 'delete':
      if (!pattern) return (attributes) => attributes.delete(key);
      return (attributes) => attributes.retain((name) => name !== key && !pattern.test(name));
    case 'hash':
      return (attributes) => {
        for (let i = 0; i < attributes.size; i++) {
          const name = attributes.keyAt(i);
          if (name === key || pattern?.test(name)) attributes.setAt(i, hashed(attributes.valueAt(i)));
        }
      };
    case 'extract':
      return extractor(key, pattern as Pattern);
    case 'convert':
      return converter(key, CONVERSIONS[action.converted_type ?? 'string']);
    default:
      return setter(action, key, action.action, log);
  }
}

export function compileActions(actions: readonly AttributeAction[], log: Logger): AttributeEdit {
  const edits = actions.map((action) => editOf(action, log));
  return (attributes, metadata) => {
    for (const edit of edits) edit(attributes, metadata);
  };
}
