// `set_semconv_span_name`, which names a span as the semantic conventions say.
import { SPAN } from '../../../otlp/view/fields.ts';
import { asString } from '../../../otlp/view/text.ts';
import type { ValueMap } from '../../../otlp/view/value.ts';
import { asText, fail } from '../values.ts';
import { editor, FRAME, type Library, NOT_EMPTY, optional, typed } from './signature.ts';

/** Returns a span's name, or undefined if the convention does not apply to the span. */
type Convention = (attributes: ValueMap) => string | undefined;

/** The text of the first of `keys` that is present. Callers list the current name of an attribute before older ones. */
function first(attributes: ValueMap, ...keys: string[]): string | undefined {
  const key = keys.find((each) => attributes.has(each));
  return key && asString(attributes.get(key));
}

const joined = (separator: string, ...parts: (string | undefined)[]): string => parts.filter(Boolean).join(separator);

function serverOf(attributes: ValueMap): string | undefined {
  const address = first(attributes, 'server.address');
  return address && joined(':', address, first(attributes, 'server.port'));
}

const http =
  (targetKey: string): Convention =>
  (attributes) => {
    const method = first(attributes, 'http.request.method', 'http.method');
    return method && joined(' ', method, first(attributes, targetKey));
  };

const rpc: Convention = (attributes) => {
  const system = first(attributes, 'rpc.system.name', 'rpc.system');
  const service = first(attributes, 'rpc.service', 'rpc.grpc.service');
  const method = first(attributes, 'rpc.method', 'rpc.grpc.method');
  return system && (service ? `${service}/${method ?? '*'}` : (method ?? system));
};

const database: Convention = (attributes) => {
  const system = first(attributes, 'db.system.name', 'db.system');
  if (!system) return undefined;
  const object = first(attributes, 'db.collection.name', 'db.stored_procedure.name');
  const target = joined('.', first(attributes, 'db.namespace', 'db.name'), object) || serverOf(attributes);
  const operation = first(attributes, 'db.operation.name', 'db.operation');
  return first(attributes, 'db.query.summary') ?? (joined(' ', operation, target) || system);
};

const messaging: Convention = (attributes) => {
  const system = first(attributes, 'messaging.system');
  if (!system) return undefined;
  const unnamed = ['temporary', 'anonymous'].find((how) => attributes.get(`messaging.destination.${how}`) === true);
  const destination = unnamed
    ? `(${unnamed})`
    : first(attributes, 'messaging.destination.template', 'messaging.destination.name', 'messaging.destination');
  const operation = first(attributes, 'messaging.operation.name', 'messaging.operation');
  return joined(' ', operation, destination ?? serverOf(attributes)) || system;
};

/** By span kind: server, client, producer and consumer. The first that gives a name wins. */
const CONVENTIONS: Readonly<Record<number, readonly Convention[]>> = {
  2: [http('http.route'), rpc, messaging],
  3: [http('url.template'), rpc, database, messaging],
  4: [messaging],
  5: [messaging],
};

const VERSION = typed((value) => {
  const minor = Number(/^v?1\.(\d+)(\.\d+)?$/.exec(asText(value))?.[1]);
  return (minor >= 37 && minor <= 43) || fail('it must be from 1.37.0 to 1.43.0');
});

export const SPAN_NAME: Library = {
  set_semconv_span_name: {
    ...editor(
      'semconv_version original_span_name_attribute',
      [VERSION, optional(NOT_EMPTY, undefined), FRAME],
      (_, originalKey, { target: span }) => {
        let name: string | undefined;
        for (const convention of CONVENTIONS[Number(span.get(SPAN.kind))] ?? []) name ||= convention(span.attributes);
        const original = span.get(SPAN.name);
        if (!name || name === original) return;
        span.set(SPAN.name, name);
        if (originalKey) span.attributes.set(originalKey, original);
      },
    ),
    contexts: ['span'],
  },
};
