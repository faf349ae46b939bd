// The scenarios in which processors read and change every record.
import { addressOf, type BodyMaker, METHODS, ROUTES, STATUSES } from '../src/cli/load/payloads.ts';
import type { Scenario, Traffic } from './scenario.ts';

const INFO = 9;

interface LogsRequest {
  resourceLogs: { scopeLogs: { logRecords: { severityNumber: number }[] }[] }[];
}

const jsonBody: BodyMaker = (chance) =>
  JSON.stringify({
    level: chance.pick(['debug', 'info', 'warn', 'error']),
    message: chance.words(5 + chance.below(4)),
    order_id: chance.hex(12),
    duration_ms: chance.below(90_000) / 100,
    attempt: chance.below(4),
    cached: chance.below(2) === 0,
    customer: { id: chance.below(1e6), tier: chance.pick(['free', 'plus', 'business']) },
  });

const accessBody: BodyMaker = (chance) =>
  `${addressOf(chance)} - u${chance.below(1e4)} [15/Jun/2026:12:00:${10 + chance.below(50)} +0000] "${chance.pick(METHODS)} ${chance.pick(ROUTES)}/${chance.hex(8)} HTTP/1.1" ${chance.pick(STATUSES)} ${chance.below(50_000)} "${chance.words(3)}"`;

const ACCESS_LINE = String.raw`^(?P<client>\S+) \S+ (?P<user>\S+) \[(?P<time>[^\]]+)\] "(?P<method>[A-Z]+) (?P<path>\S+) [^"]*" (?P<status>\d{3}) (?P<bytes>\d+) "(?P<agent>[^"]*)"`;

/** With `propagate`, a statement that fails cannot pass for a fast one. */
const transform = (...statements: string[]): object => ({ error_mode: 'propagate', log_statements: statements });

export const shapingScenarios = (traffic: Traffic): Scenario[] => [
  {
    name: 'edit',
    title: 'Drop by severity; set, rename and delete an attribute',
    traffic,
    processors: {
      filter: { error_mode: 'propagate', log_conditions: ['log.severity_number < SEVERITY_NUMBER_INFO'] },
      transform: transform(
        'set(log.attributes["deployment.environment"], "production")',
        'set(log.attributes["http.request.method"], log.attributes["http.method"])',
        'delete_key(log.attributes, "http.method")',
        'delete_key(log.attributes, "user.id")',
      ),
    },
    expected: (request) =>
      (request as LogsRequest).resourceLogs
        .flatMap(({ scopeLogs }) => scopeLogs.flatMap(({ logRecords }) => logRecords))
        .filter(({ severityNumber }) => severityNumber >= INFO).length,
    rivals: { collector: 2 },
  },
  {
    name: 'parse-json',
    title: 'Parse a JSON body into attributes',
    traffic: { ...traffic, body: jsonBody },
    processors: { transform: transform('merge_maps(log.attributes, ParseJSON(log.body), "upsert")') },
    rivals: { collector: 1.2 },
  },
  {
    name: 'parse-regex',
    title: 'Parse an access log by regex into attributes',
    traffic: { ...traffic, body: accessBody },
    processors: {
      transform: transform(
        `merge_maps(log.attributes, ExtractPatterns(log.body, ${JSON.stringify(ACCESS_LINE)}), "upsert")`,
      ),
    },
    rivals: { collector: 1.2 },
  },
];
