// Turns the status board into OpAMP's health, grouped as the Collector does: components under their pipelines, and the
// extensions beside the pipelines.

import type { Health } from '../../../clients/opamp/messages.ts';
import type { GatewayState } from '../../../contract/gateway.ts';
import { type State, type StatusEvent, worstOf } from '../../../contract/status.ts';

const NAMES: Readonly<Record<State, string>> = {
  none: 'StatusNone',
  starting: 'StatusStarting',
  ok: 'StatusOK',
  recoverable_error: 'StatusRecoverableError',
  permanent_error: 'StatusPermanentError',
  fatal_error: 'StatusFatalError',
  stopping: 'StatusStopping',
  stopped: 'StatusStopped',
};

const nanoseconds = (ms: number): string => `${Math.round(ms)}000000`;

const healthOf = ({ state, error, time }: StatusEvent): Health => ({
  healthy: state === 'ok',
  status: NAMES[state],
  lastError: error,
  statusTimeUnixNano: nanoseconds(time),
});

export function gatewayHealth(gateway: GatewayState): Health {
  const { pipelines, connectors, extensions } = gateway.layout();
  const board = [...gateway.board.all];

  /** A member is `kind id` for all instances of a component, or `kind id in pipeline` for one. */
  function group(members: readonly string[]): Health {
    const events = members.flatMap((member) => {
      const found = board.filter(([name]) => name === member || name.startsWith(`${member} in `));
      const key = member.split(' ', 2).join(':');
      return found.length > 0 ? [[key, worstOf(found.map(([, event]) => event))] as const] : [];
    });
    return {
      ...healthOf(worstOf(events.map(([, event]) => event))),
      componentHealthMap: Object.fromEntries(events.map(([key, event]) => [key, healthOf(event)])),
    };
  }

  const memberName = (kind: string, id: string): string =>
    `${connectors.some((connector) => connector.id === id) ? 'connector' : kind} ${id}`;
  const groups = pipelines.map(({ id, receivers, processors, exporters }) => [
    `pipeline:${id}`,
    group([
      ...receivers.map((receiver) => memberName('receiver', receiver)),
      ...processors.map((processor) => `processor ${processor.id} in ${id}`),
      ...exporters.map((exporter) => memberName('exporter', exporter)),
    ]),
  ]);
  return {
    ...healthOf(worstOf(gateway.board.all.values())),
    startTimeUnixNano: nanoseconds(performance.timeOrigin),
    componentHealthMap: {
      ...Object.fromEntries(groups),
      extensions: group(extensions.map(({ id }) => `extension ${id}`)),
    },
  };
}
