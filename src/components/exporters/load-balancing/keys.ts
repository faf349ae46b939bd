// Hashes each item's routing key. All replicas must compute the same hashes, across versions too, so they must never
// change.
import { hashBytes, hashText, hashTraceIds, type KeyHasher, mix, NO_KEY, resourceHasher } from '../../../otlp/keys.ts';
import { SIGNAL_FACTS, type Signal } from '../../../otlp/signal.ts';
import { isChild } from '../../../otlp/split.ts';
import { Cursor, LENGTH, tagOf, VARINT } from '../../../otlp/wire.ts';
import type { RoutingKey } from './definition.ts';

const [FIELD_1, FIELD_2, FIELD_3] = [1, 2, 3].map((field) => tagOf(field, LENGTH));
/** The field number of a data point's attributes, by the field number of its kind of metric. */
const POINT_ATTRIBUTES: Readonly<Record<number, number>> = { 5: 7, 7: 7, 9: 9, 10: 1, 11: 7 };
/** Fields of a record that `routing_attributes` may name like attributes. */
const RECORD_FIELDS: Readonly<Record<Signal, Readonly<Record<string, number>>>> = {
  traces: { 'span.name': tagOf(5, LENGTH), 'span.kind': tagOf(6, VARINT) },
  logs: { 'log.severity': tagOf(3, LENGTH), 'log.body': tagOf(5, LENGTH) },
  metrics: {},
};

/** Visits a request from the outside in. The current field of the cursor that a method gets is the visited message. */
interface Visitor {
  resource(resourceItems: Cursor): void;
  scope(scopeItems: Cursor): void;
  metric(metric: Cursor): void;
  /** `kind` is the field of a data point's kind of metric, and 0 for other items. */
  item(item: Cursor, attributesTag: number, kind: number): number;
}

function hasherOf(visitor: Visitor): KeyHasher {
  const [resources, scopes, records, kinds, points] = Array.from({ length: 5 }, () => new Cursor());
  return (signal, request, items) => {
    const hashes = new Uint32Array(items);
    const recordAttributes = tagOf(signal === 'logs' ? 6 : 9, LENGTH);
    let item = 0;
    for (resources.over(request); resources.seek(FIELD_1); ) {
      visitor.resource(resources);
      for (scopes.inside(resources); scopes.seek(FIELD_2); ) {
        visitor.scope(scopes);
        for (records.inside(scopes); records.seek(FIELD_2); ) {
          if (signal !== 'metrics') {
            hashes[item++] = visitor.item(records, recordAttributes, 0);
            continue;
          }
          visitor.metric(records);
          for (kinds.inside(records); kinds.next(); ) {
            if (!isChild(3, kinds.tag)) continue;
            const kind = kinds.tag >>> 3;
            const tag = tagOf(POINT_ATTRIBUTES[kind], LENGTH);
            for (points.inside(kinds); points.seek(FIELD_1); ) hashes[item++] = visitor.item(points, tag, kind);
          }
        }
      }
    }
    return hashes;
  };
}

const [header, attributes, field] = [new Cursor(), new Cursor(), new Cursor()];

/** Hashes one field of `owner`'s current message. A missing field and an empty one are the same, as in protobuf. */
function hashField(owner: Cursor, tag: number, seed: number): number {
  return field.inside(owner).seek(tag) && field.to > field.from
    ? hashBytes(field.bytes, field.from, field.to, seed)
    : seed;
}

/** Adds up the attributes' hashes, so that their order does not matter. */
function hashAttributes(owner: Cursor, tag: number): number {
  let sum = 0;
  for (attributes.inside(owner); attributes.seek(tag); )
    sum = (sum + hashField(attributes, FIELD_2, hashField(attributes, FIELD_1, 0))) | 0;
  return sum;
}

function metricNameHasher(): KeyHasher {
  let name = NO_KEY;
  return hasherOf({
    resource() {},
    scope() {},
    metric(metric) {
      name = hashField(metric, FIELD_1, NO_KEY);
    },
    item: () => name,
  });
}

/** A stream is its resource, its scope, its metric's name, unit and kind, and its points' attributes. */
function streamHasher(): KeyHasher {
  let [ofResource, ofScope, ofMetric] = [0, 0, 0];
  return hasherOf({
    resource(outer) {
      ofResource = mix(header.inside(outer).seek(FIELD_1) ? hashAttributes(header, FIELD_1) : 0);
    },
    scope(outer) {
      ofScope = header.inside(outer).seek(FIELD_1)
        ? hashField(header, FIELD_2, hashField(header, FIELD_1, ofResource ^ hashAttributes(header, FIELD_3)))
        : ofResource;
    },
    metric(metric) {
      ofMetric = hashField(metric, FIELD_3, hashField(metric, FIELD_1, ofScope));
    },
    item: (point, tag, kind) => mix(mix(ofMetric + kind) ^ hashAttributes(point, tag)) || 1,
  });
}

/** Each name's value comes from the resource if it is there, else from the scope, else from the item. */
function attributeHasher(signal: Signal, names: readonly string[]): KeyHasher {
  const keys = names.map((name) => hashText(name));
  const ownFields = names.map((name) => (Object.hasOwn(RECORD_FIELDS[signal], name) ? RECORD_FIELDS[signal][name] : 0));
  const [ofResource, ofScope, ofItem] = Array.from({ length: 3 }, () => new Uint32Array(names.length));

  function find(owner: Cursor, tag: number, found: Uint32Array): void {
    for (attributes.inside(owner); attributes.seek(tag); ) {
      const index = keys.indexOf(hashField(attributes, FIELD_1, 0));
      if (index >= 0) found[index] ||= hashField(attributes, FIELD_2, keys[index]);
    }
  }

  return hasherOf({
    resource(outer) {
      ofResource.fill(NO_KEY);
      if (header.inside(outer).seek(FIELD_1)) find(header, FIELD_1, ofResource);
    },
    scope(outer) {
      ofScope.set(ofResource);
      if (header.inside(outer).seek(FIELD_1)) find(header, FIELD_3, ofScope);
    },
    metric() {},
    item(item, tag) {
      for (let i = 0; i < keys.length; i++)
        ofItem[i] = ofScope[i] || (ownFields[i] && hashField(item, ownFields[i], keys[i]));
      if (ofItem.includes(NO_KEY)) find(item, tag, ofItem);
      let sum = 0;
      for (let i = 0; i < keys.length; i++) sum = (sum + ofItem[i]) | 0;
      return sum;
    },
  });
}

export function hasherFor(signal: Signal, key: RoutingKey | undefined, names: readonly string[]): KeyHasher {
  switch (key ?? (SIGNAL_FACTS[signal].traceIdField ? 'traceID' : 'service')) {
    case 'traceID':
      return hashTraceIds;
    case 'service':
      return resourceHasher(['service.name']);
    case 'resource':
      return resourceHasher([]);
    case 'metric':
      return metricNameHasher();
    case 'streamID':
      return streamHasher();
    case 'attributes':
      return attributeHasher(signal, names);
  }
}
