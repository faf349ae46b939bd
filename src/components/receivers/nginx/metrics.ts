import { counter, sum } from '../shared/scraper/catalogue.ts';

export const METRICS = {
  'nginx.requests': counter('requests', 'Requests since nginx started.'),
  'nginx.connections_accepted': counter('connections', 'Connections that were accepted.'),
  'nginx.connections_handled': counter('connections', 'Those of them that were not dropped at a limit.'),
  'nginx.connections_current': sum('connections', 'Open connections, by `state`.'),
};
