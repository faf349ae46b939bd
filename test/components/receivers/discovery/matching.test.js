// From objects to the configs of receivers. Nothing here is started, so no address is connected to.
import { expect, test } from 'vitest';
import { shownConfig } from '../../../../dist/src/cli/print-config.js';
import {
  ofIngress,
  ofNode,
  ofPod,
  ofService,
} from '../../../../dist/src/components/extensions/k8s-observer/objects.js';
import { EndpointMatcher } from '../../../../dist/src/components/receivers/receiver-creator/matcher.js';
import { registry } from '../../../../dist/src/registry.js';
import { fakeContext } from '../../../support/in-process.js';
import { hints, pod } from '../../../support/kubernetes.js';
import { planned } from './support.js';

const creator = (keys, more) => planned({ receiver_creator: { watch_observers: ['k8s_observer'], ...keys } }, more);
const configs = new Map();

async function wantedFor(endpoints, keys = { discovery: { enabled: true } }) {
  const text = JSON.stringify(keys);
  if (!configs.has(text)) configs.set(text, (await creator(keys)).plan.receivers[0].config);
  const context = { ...fakeContext(), signals: ['metrics', 'logs'] };
  const matcher = new EndpointMatcher(configs.get(text), context, registry);
  const wanted = endpoints.flatMap((endpoint) => matcher.specsFor(endpoint));
  return { wanted, reasons: context.lines.map(({ fields }) => fields.reason) };
}
const web = (annotations, options) => ofPod(pod('web', { app: [80], cache: [6379] }, annotations, options), 'id');

test('a rule chooses endpoints, whose values fill the config and the resource', async () => {
  const { wanted } = await wantedFor(web({ every: '30s', note: '`id`' }), {
    receivers: {
      redis: {
        rule: 'type == "port" && port == 6379 && pod.labels["app"] == "web"',
        config: {
          collection_interval: '`pod.annotations["every"]`',
          password: 'a\\`b `port + 1` `pod.annotations.note`',
        },
        resource_attributes: { tier: '`container_name`', 'k8s.pod.uid': null, missing: '`pod.labels.none`' },
      },
    },
    resource_attributes: { port: { tier: 'any', port: '`port`' } },
  });
  expect(wanted).toMatchObject([
    { config: { endpoint: '127.0.0.1:6379', collection_interval: 30_000, password: 'a`b 6380 `id`' } },
  ]);
  expect(wanted[0].attributes).toEqual({
    'k8s.pod.name': 'web',
    'k8s.namespace.name': 'shop',
    tier: 'cache',
    port: '6379',
  });
});

test('services, nodes and ingresses have targets, and a pod has endpoints only for what runs', () => {
  const metadata = { name: 'web', namespace: 'shop', uid: 'u' };
  const rules = ['a.shop.test', 'plain.test'].map((host) => ({ host, http: { paths: [{ path: '/x' }] } }));
  const addresses = [
    { type: 'Hostname', address: 'node.test' },
    { type: 'InternalIP', address: '127.0.0.9' },
  ];
  const half = pod('web', { app: [80], cache: [6379] }, {}, { ip: '::1' });
  half.status.containerStatuses[1].state = { waiting: {} };
  const endpoints = [
    ofService({ metadata }, 'id'),
    ofNode({ metadata, status: { addresses } }, 'id'),
    ofIngress({ metadata, spec: { rules, tls: [{ hosts: ['*.shop.test'] }] } }, 'id'),
    ofPod(half, 'id'),
    ofPod({ ...half, status: { ...half.status, phase: 'Succeeded' } }, 'id'),
  ];
  expect(endpoints.flat().map(({ type, target }) => `${type} ${target}`)).toEqual([
    'k8s.service web.shop.svc.cluster.local',
    'k8s.node 127.0.0.9',
    'k8s.ingress https://a.shop.test/x',
    'k8s.ingress http://plain.test/x',
    'pod ::1',
    'pod.container ::1',
    'port [::1]:80',
  ]);
});

test.each([
  [{ redis: { rule: 'port == 1' } }, /redis::rule: must start with type ==/],
  [{ redis: { rule: 'type == "prot"' } }, /one of hostport, pod, port/],
  [{ redis: { rule: 'type == "pod" && port == 1' } }, /no variable "port"/],
  [{ redsi: { rule: 'type == "pod"' } }, /did you mean "redis"/],
  [{ syslog: { rule: 'type == "pod"' } }, /it listens/],
  [
    { redis: { rule: 'type == "port"', config: { pasword: '`name`' } } },
    /config::pasword: unknown key; did you mean "password"/,
  ],
  [{ redis: { rule: 'type == "port"', config: { timeout: 5 } } }, /config::timeout: must be a duration/],
  [{ redis: { rule: 'type == "port"', config: { endpoint: '`endpoint' } } }, /endpoint: a backtick is never closed/],
  [
    { file_log: { rule: 'type == "pod"', config: { include: ['`name`'], storage: 'disk' } } },
    /"disk" is not among the extensions/,
  ],
])('the templates %j are a config error', async (receivers, problem) => {
  await expect(creator({ receivers })).rejects.toThrow(problem);
});

test("a template's secret keeps its spelling, and is masked", async () => {
  const config = await creator(
    {},
    'receivers::receiver_creator::receivers::redis: {rule: type == "port", config: {password: 0123}}',
  );
  expect(config.plan.receivers[0].config.receivers.redis.config).toEqual({ password: '0123' });
  expect(shownConfig(config, true).receivers.receiver_creator.receivers.redis.config).toEqual({
    password: '[REDACTED]',
  });
});

test("a pod's value that does not fit a template costs only that receiver, and is never run", async () => {
  const { wanted, reasons } = await wantedFor(web({ team: 'EXPR(1)' }), {
    receivers: {
      file_log: { rule: 'type == "pod"', config: { include: ['x'], resource: { team: '`annotations.team`' } } },
      'nginx/bad': { rule: 'type == "pod"', config: { timeout: '`labels.app`' } },
      nginx: { rule: 'type == "pod"' },
    },
  });
  expect(wanted.map(({ config }) => config.endpoint)).toEqual(['http://127.0.0.1/status']);
  expect(reasons).toEqual([
    expect.stringContaining('has "EXPR("'),
    expect.stringContaining('timeout: must be a duration'),
  ]);
});

const BOTH = {
  'metrics/enabled': true,
  'metrics/scraper': 'nginx',
  'metrics/config': 'collection_interval: 20s',
  'metrics.6379/scraper': 'redis',
  'metrics.80/config': 'endpoint: "http://`endpoint`/nginx_status"',
};
const summary = ({ wanted }) =>
  wanted.map(({ name, config }) => [name, config.endpoint ?? config.include[0], config.collection_interval]);

test("each of a port's hints wins over the pod's, and hints win over templates", async () => {
  const keys = { discovery: { enabled: true }, receivers: { redis: { rule: 'type == "port" && port == 6379' } } };
  const nginx = ['hint/nginx', 'http://127.0.0.1:80/nginx_status', 10_000];
  const byRule = ['redis', '127.0.0.1:6379', 10_000];
  expect(summary(await wantedFor(web(hints(BOTH)), keys))).toEqual([nginx, ['hint/redis', '127.0.0.1:6379', 20_000]]);
  expect(summary(await wantedFor(web(hints({ ...BOTH, 'metrics.6379/enabled': false })), keys))).toEqual([
    nginx,
    byRule,
  ]);
  expect(summary(await wantedFor(web(hints(BOTH)), { ...keys, discovery: {} }))).toEqual([byRule]);
});

test('ignore_receivers holds for every name of a receiver, and default annotations for every pod', async () => {
  const annotations = hints({ ...BOTH, 'metrics.80/scraper': 'http_check/mine', 'logs.cache/enabled': false });
  const discovery = { enabled: true, default_annotations: hints({ 'logs/enabled': true }) };
  const names = async (ignore_receivers) =>
    (await wantedFor(web(annotations), { discovery: { ...discovery, ignore_receivers } })).wanted.map(
      ({ name }) => name,
    );
  expect(await names([])).toEqual(['hint/file_log', 'hint/http_check', 'hint/redis']);
  expect(await names(['httpcheck', 'filelog'])).toEqual(['hint/redis']);
});

const ELSEWHERE = /cannot target anything but its own port/;

test.each([
  ['nginx', 'endpoint: http://other.test/status', ELSEWHERE],
  ['nginx', 'endpoint: "http://`endpoint`@other.test/"', ELSEWHERE],
  ['nginx', 'endpoint: "http://other.test/`endpoint`"', ELSEWHERE],
  ['nginx', 'endpoint: "http://`endpoint`80/"', ELSEWHERE],
  ['nginx', 'endpoint: "https://`host`/"', ELSEWHERE],
  ['nginx', 'proxy_url: http://other.test', /cannot set proxy_url/],
  ['nginx', 'auth::authenticator: bearertokenauth', /gateway's extensions/],
  ['nginx', 'tls: {cert_file: a, key_file: b}', /gateway's files/],
  ['nginx', 'headers: {x: "`\'HOME\' | env /**/ ()`"}', /gateway's environment/],
  ['nginx', 'collection_interval: 1ms', /once a second/],
  ['nginx', 'timeout: "`all(keys(pod), true)`"', /cannot use all between backticks/],
  ['nginx', 'timeout: "`1..9`"', /cannot use \.\. between backticks/],
  ['nginx', `timeout: "${'`pod`'.repeat(101)}"`, /more than 200 tokens/],
  ['nginx', 'headers: {a: &a b, c: *a}', /YAML aliases/],
  ['http_check', `targets: [{validations: [${Array(17).fill('{regex: a}')}]}]`, /more than 16 validations/],
  ['nginx', 'xyz: abc', /xyz: unknown key/],
  ['nginx', '[', /not valid YAML/],
  ['nginx', `# ${'x'.repeat(20_000)}`, /longer than 16 KiB/],
  ['redis', 'endpoint: other.test:80', ELSEWHERE],
  ['redis', 'transport: unix', ELSEWHERE],
  ['http_check', 'targets: [{endpoints: ["http://`endpoint`", "http://other.test"]}]', ELSEWHERE],
  ['http_check', 'targets: [{proxy_url: "http://other.test"}]', /cannot set proxy_url/],
  ['http_check', 'targets: [{auth: {authenticator: a}}]', /gateway's extensions/],
  ['kafka', 'brokers: [other.test:9092]', /scraper must be one of nginx, redis, http_check/],
  ['file_log', 'include: [other.log]', /scraper must be one of/],
  ['', 'include: [other.log]', /cannot set include/],
  ['', 'delete_after_read: true', /cannot set delete_after_read/],
  ['', 'storage: file_storage', /gateway's extensions/],
  ['', "attributes: {a: \"EXPR(e`'nv'`('HOME'))\"}", /gateway's environment/],
])('hint %# for "%s" is refused', async (scraper, config, reason) => {
  const place = scraper ? 'metrics.80' : 'logs.app';
  const annotations = hints({ [`${place}/enabled`]: true, [`${place}/scraper`]: scraper, [`${place}/config`]: config });
  expect(await wantedFor(web(annotations))).toEqual({ wanted: [], reasons: [expect.stringMatching(reason)] });
});
