// docs/sluice.schema.json: the config as an editor sees it, before merging and before references are expanded.

import { type JsonSchema, jsonSchemaOf } from '../../src/config/annotations.ts';
import { KINDS } from '../../src/contract/kind.ts';
import { serviceSchema } from '../../src/engine/plan/planner.ts';
import { pipelineSchema } from '../../src/engine/plan/service-config.ts';
import { SIGNALS } from '../../src/otlp/signal.ts';
import { registry } from '../../src/registry.ts';

const LATER = { $ref: '#/$defs/later' };

/** Sections by their JSON, so that one that many components have is written once. */
type Shared = Map<string, string>;

/** Only names and choices are held. Another file may supply what is required, and text is converted on loading. */
function loosened(schema: JsonSchema | boolean | undefined, shared: Shared): JsonSchema {
  if (typeof schema !== 'object') return {};
  if (schema.not) return { not: {} };
  const hints = { description: schema.description ?? (schema.notice ? `Ignored: it ${schema.notice}.` : undefined) };
  const about = { ...hints, default: typeof schema.default === 'object' ? undefined : schema.default };
  const options = schema.anyOf ?? schema.oneOf;
  if (options) return { ...about, anyOf: options.map((option) => loosened(option, shared)) };
  if (schema.enum) return { ...about, anyOf: [{ enum: schema.enum }, { type: ['number', 'boolean'] }, LATER] };
  if (schema.type === 'boolean') return { ...about, anyOf: [{ type: 'boolean' }, LATER] };
  if (schema.items && !Array.isArray(schema.items)) return { ...about, items: loosened(schema.items, shared) };
  if (!schema.properties) return schema.const === undefined ? about : { ...about, const: schema.const };
  const entries = Object.entries(schema.properties).map(([key, inner]) => [key, loosened(inner, shared)]);
  const json = JSON.stringify({
    properties: Object.fromEntries(entries),
    additionalProperties: schema.additionalProperties !== false,
  });
  if (!shared.has(json)) shared.set(json, `section${shared.size + 1}`);
  return { ...hints, $ref: `#/$defs/${shared.get(json)}` };
}

const named = (types: readonly string[]): string => `^(${types.join('|')})(/.+)?$`;

export function editorSchema(): JsonSchema {
  const shared: Shared = new Map();
  const sections = KINDS.map((kind) => {
    const definitions = registry.definitions.filter((definition) => definition.kind === kind);
    const patterns = definitions.map(({ type, aliases = [], schema, summary }) => [
      named([type, ...aliases]),
      { ...loosened(jsonSchemaOf(schema), shared), description: summary },
    ]);
    // A name that is not here may be a plugin's.
    return [`${kind}s`, { patternProperties: Object.fromEntries(patterns) }];
  });
  const pipelines = {
    patternProperties: { [named(SIGNALS)]: loosened(jsonSchemaOf(pipelineSchema), shared) },
    additionalProperties: false,
  };
  const service = { ...loosened(jsonSchemaOf(serviceSchema), shared), properties: { pipelines } };
  return {
    $schema: 'https://json-schema.org/draft/2020-12/schema',
    title: 'Sluice config',
    properties: { ...Object.fromEntries(sections), service },
    additionalProperties: false,
    $defs: {
      later: { anyOf: [{ type: 'null' }, { type: 'string', pattern: '\\$\\{' }] },
      ...Object.fromEntries([...shared].map(([json, name]) => [name, JSON.parse(json)])),
    },
  };
}
