// Reads the five sections that declare components.

import { z } from 'zod';
import { withSuggestion } from '../base/nearest.ts';
import { annotationsOf } from '../config/annotations.ts';
import { decode } from '../config/decode.ts';
import { type ConfigDocument, valueAt } from '../config/document.ts';
import type { Components, Declared, Definition, Registry } from './definition.ts';
import { KINDS, type Kind, typeOf } from './kind.ts';

function findDefinition(config: ConfigDocument, registry: Registry, kind: Kind, id: string): Definition | undefined {
  const type = typeOf(id);
  const known = registry.definitions.filter((definition) => definition.kind === kind);
  const found = known.find((definition) => definition.type === type || definition.aliases?.includes(type ?? ''));
  if (found) return found;
  const unknown = (name: string): string =>
    registry.retired[`${kind} ${name}`] ??
    withSuggestion(
      `there is no ${kind} of type "${name}"`,
      name,
      known.flatMap((each) => [each.type, ...(each.aliases ?? [])]),
    );
  config.problem([`${kind}s`, id], type ? unknown(type) : 'an ID must be type or type/name, with no spaces or symbols');
  return undefined;
}

function declare(config: ConfigDocument, registry: Registry, kind: Kind, id: string): Declared {
  const path = [`${kind}s`, id];
  const definition = findDefinition(config, registry, kind, id);
  if (!definition) return { id, path, definition, config: undefined, annotations: [] };
  const value = decode(config, path, definition.schema);
  const annotations = annotationsOf(definition.schema, valueAt(config.value, path), path);
  for (const { path: at, notice } of annotations) if (notice) config.notice(at, `is ignored: it ${notice}`);
  if (value === undefined || !definition.examine) return { id, path, definition, config: value, annotations };
  const inner = definition.examine(value, { document: config, path, registry });
  return { id, path, definition, config: inner.config, annotations: [...annotations, ...inner.annotations] };
}

export function readComponents(config: ConfigDocument, registry: Registry): Components {
  const sections = KINDS.map((kind) => {
    const declared = decode(config, [`${kind}s`], z.record(z.string(), z.unknown())) ?? {};
    return [kind, new Map(Object.keys(declared).map((id) => [id, declare(config, registry, kind, id)]))];
  });
  return Object.fromEntries(sections) as Components;
}
