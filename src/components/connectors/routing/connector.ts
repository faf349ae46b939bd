// Tries the routes of the table in order, and sends the part of a batch that matches each to that route's pipelines.

import type { ConnectorOutput, CreateConnector } from '../../../contract/runtime.ts';
import { LEVELS, unitOf } from '../../../languages/ottl/contexts.ts';
import { compileWithErrorMode, type ErrorMode, type Reporter, withoutStacks } from '../../../languages/ottl/program.ts';
import { unitNeededBy } from '../../../languages/ottl/units.ts';
import { Frame } from '../../../languages/ottl/values.ts';
import { type Batch, NO_METADATA } from '../../../otlp/batch.ts';
import { largestUnit } from '../../../otlp/slices.ts';
import type { Message } from '../../../otlp/view/message.ts';
import { viewReader } from '../../../otlp/view/processor.ts';
import type { View } from '../../../otlp/view/view.ts';
import type { RouteCondition, RoutingConfig } from './definition.ts';

const READS_HEADERS = /\botelcol\.\w+\.metadata\b/;

/** Returns a function that finds the messages that match a route, among those that earlier routes left in the view. */
function finderOf(test: RouteCondition, mode: ErrorMode, reporter: Reporter): (view: View) => readonly Message[] {
  if (test.context === 'request')
    return ({ batch, root }) => ((batch.metadata[test.header] === test.value) === test.isEqual ? root.children : []);
  const { context, source } = test;
  const matches = compileWithErrorMode(source, context, mode, reporter);
  return (view) => {
    const found: Message[] = [];
    const frame = new Frame(view.batch.metadata);
    withoutStacks(() =>
      view.each(LEVELS[context], (message) => {
        frame.target = message;
        frame.cache = undefined;
        if (matches(frame)) found.push(unitOf(message, context));
      }),
    );
    // A record of a stream may have been left out after it had matched.
    return found.filter((message) => !message.isDropped);
  };
}

export const create: CreateConnector<RoutingConfig> = (config, context, outputs) => {
  const named = (ids: readonly string[]): ConnectorOutput[] => outputs.filter(({ pipeline }) => ids.includes(pipeline));
  const routes = config.table.map(({ test, action, pipelines }) => ({
    find: finderOf(test, config.error_mode, context),
    moves: action === 'move',
    targets: named(pipelines),
  }));
  const fallback = named(config.default_pipelines);
  const unrouted = context.metrics.counter('sluice_routing_unrouted_items', {
    connector: context.id,
    data_type: context.signal,
  });
  const send = (batch: Batch, targets: readonly ConnectorOutput[]): void => {
    for (const target of targets) target.consume(batch);
  };
  // The Collector reads gRPC headers without `include_metadata`, so a config written for it may lack that key.
  let warns = config.table.some(({ test }) => test.context === 'request' || READS_HEADERS.test(test.source.text));

  const consumeView = (view: View): void => {
    if (warns && view.batch.metadata === NO_METADATA) {
      warns = false;
      context.log.warn('Routes test headers, but requests come without them; set include_metadata on the receiver');
    }
    const dropsLater: (readonly Message[])[] = [];
    for (const { find, moves, targets } of routes) {
      const found = find(view);
      if (found.length === 0) continue;
      send(view.part(found), targets);
      if (moves && config.match_once) for (const message of found) message.drop();
      else if (moves) dropsLater.push(found);
    }
    for (const message of dropsLater.flat()) message.drop();
    if (view.root.children.length === 0) return;
    if (fallback.length > 0) send(view.part(view.root.children), fallback);
    else unrouted.value += view.items;
  };
  const units = config.table.map(({ test }) =>
    test.context === 'request' ? undefined : unitNeededBy([test.source], test.context),
  );
  return viewReader(consumeView, largestUnit(units));
};
