import { expect, test } from 'vitest';
import { authority, writeFiles } from '../../../support/certificates.js';
import { scratchFolder } from '../../../support/gateway.js';
import { until } from '../../../support/wait.js';
import { startRelay, toAgent, toServer, uid } from './support.js';

const bulk = (bytes) => ({ customMessage: { capability: 'bulk', data: Buffer.alloc(bytes) } });
/** Field 99, which no schema has. */
const UNKNOWN = Buffer.of(0x98, 0x06, 0x07);

test('frames pass byte for byte, with or without the header, to the agent with that UID', async () => {
  const { server, join } = await startRelay();
  const [one, two] = [await join(uid(1)), await join(uid(2))];
  const up = Buffer.concat([UNKNOWN, toServer({ instanceUid: uid(1), sequenceNum: 7 }).subarray(1)]);
  one.send(up);
  expect((await until(() => server.heard[2])).frame).toEqual(up);
  const down = [3, 2, 1].map((number) => Buffer.concat([toAgent({ instanceUid: uid(number) }), UNKNOWN]));
  for (const frame of [Buffer.of(0xff), ...down]) one.link.send(frame);
  await until(() => one.frames[0] && two.frames[0]);
  expect([one.frames, two.frames]).toEqual([[down[2]], [down[1]]]);

  one.terminate();
  expect(await until(() => server.heard[3])).toMatchObject({
    instanceUid: uid(1),
    sequenceNum: 8,
    agentDisconnect: {},
  });
});

test('an agent gets in only when the server says so, and there is room', async () => {
  const { server, context, address, connect, join } = await startRelay({ max_agents: 1 });
  const questions = [];
  const response_headers = { 'WWW-Authenticate': 'Bearer', Split: 'a\r\nInjected: 1', 'Content-Length': '0' };
  server.judge = (question) => questions.push(question) && { accept: false, http_status_code: 401, response_headers };
  const refusal = await connect('wrong');
  expect(questions[0]).toMatchObject({ headers: { Authorization: ['wrong'] }, remote_address: /^127/ });
  expect(refusal).toMatchObject({ statusCode: 401, headers: { 'www-authenticate': 'Bearer' } });
  expect(refusal.headers).not.toHaveProperty('injected');

  server.judge = (question) => void questions.push(question);
  const waiting = connect();
  await until(() => questions[1]);
  context.clock.advance(30_000);
  expect((await waiting).statusCode).toBe(504);

  server.judge = () => ({ accept: true });
  await join(uid(1));
  expect(await connect()).toMatchObject({ statusCode: 503, headers: { 'retry-after': '1' } });
  expect((await fetch(`http://${address}/v1/opamp`, { method: 'POST' })).status).toBe(426);
});

test("an agent cannot take another's UID, whether that one is there or away", async () => {
  const { server, context, metric, connect, join } = await startRelay();
  const owner = await join(uid(1), 'owner');
  async function refusalOf(frame, authorization = 'other') {
    const agent = await connect(authorization);
    agent.send(frame);
    return agent.error();
  }
  expect(await refusalOf(toServer({ instanceUid: uid(1) }), 'owner')).toMatch(/another connected agent/);
  const twice = Buffer.concat([toServer({ instanceUid: uid(9) }), toServer({ instanceUid: uid(1) }).subarray(1)]);
  expect(await refusalOf(twice)).toMatch(/field 1 is repeated/);
  const other = await join(uid(2), 'other');
  other.send(toServer({ instanceUid: uid(1) }));
  expect(await other.error()).toMatch(/one instance UID/);
  owner.link.send(toAgent({ instanceUid: uid(1) }));
  await until(() => owner.frames[0]);
  expect(server.heard).toHaveLength(2);
  context.clock.advance(5000);
  expect(await other.closed).toBe(1008);

  owner.terminate();
  await until(() => metric('connections', 'downstream') === 0);
  expect(await refusalOf(toServer({ instanceUid: uid(1) }))).toMatch(/reserved/);

  // Its own dead connection keeps it out only until a ping has gone unanswered.
  (await join(uid(1), 'owner')).pause();
  expect(await refusalOf(toServer({ instanceUid: uid(1) }), 'owner')).toMatch(/another connected agent/);
  context.clock.advance(5000);
  const before = server.heard.length;
  await join(uid(1), 'owner');
  expect(server.heard.slice(before).filter(({ agentDisconnect }) => agentDisconnect)).toEqual([]);
});

test('a client certificate can be demanded, and is then part of the credential', async () => {
  const [ca, folder] = [await authority(), scratchFolder()];
  writeFiles(folder, { 'ca.pem': ca.cert });
  const { cert, key } = await ca.issue();
  const { server, connect } = await startRelay({
    tls: { cert_pem: cert, key_pem: key, client_ca_file: `${folder}/ca.pem` },
  });
  expect(await connect('same', { ca: ca.cert })).toBeInstanceOf(Error);
  async function claimAs(name) {
    const agent = await connect('same', { ca: ca.cert, ...(await ca.issue(name)) });
    agent.send(toServer({ instanceUid: uid(1) }));
    return agent;
  }
  (await claimAs('owner')).close();
  await until(() => server.heard[1]?.agentDisconnect);
  expect(await (await claimAs('other')).error()).toMatch(/reserved/);
  await claimAs('owner');
  await until(() => server.heard[2]);
});

test('a UID that the server assigns is routed at once, and frees the old one for a copy of the agent', async () => {
  const { server, join } = await startRelay();
  const [first, bystander] = [await join(uid(1)), await join(uid(3))];
  const rename = (to) => toAgent({ instanceUid: uid(1), agentIdentification: { newInstanceUid: uid(to) } });
  const frames = [rename(2), toAgent({ instanceUid: uid(2) }), toAgent({ instanceUid: uid(1) })];
  for (const frame of [rename(3), ...frames]) first.link.send(frame);
  await until(() => first.frames[2]);
  expect(first.frames).toEqual(frames);
  first.send(toServer({ instanceUid: uid(2) }));
  await until(() => server.heard[2]);
  const copy = await join(uid(1));
  copy.link.send(frames[2]);
  await until(() => copy.frames[0]);
  expect([first.frames.length, bystander.frames.length]).toEqual([3, 0]);
});

test('a message that cannot be relayed costs only its agent', async () => {
  const { server, connect, join } = await startRelay({ max_message_size: '1KiB' });
  const question = { capability: 'com.bindplane.opamp-gateway', type: 'connect' };
  for (const [frame, reason] of [
    ['hello', /it is text/],
    [Buffer.of(0, 0x0a, 0x7f), /longer than the message/],
    [toServer({ sequenceNum: 1 }), /no valid instance UID/],
    [toServer({ instanceUid: uid(1), customMessage: question }), /cannot be chained/],
  ]) {
    const agent = await connect();
    agent.send(frame);
    expect(await agent.error()).toMatch(reason);
  }
  const large = await connect();
  large.send(toServer({ instanceUid: uid(1), ...bulk(2000) }));
  expect(await large.closed).toBe(1009);
  await join(uid(2));
  expect([server.heard.length, server.sockets.length]).toEqual([1, 1]);
});

test('an agent that does not read is cut off at its limit, and holds nobody up', async () => {
  const { metric, join } = await startRelay({ max_message_size: '64KiB', max_agent_buffer: '1MiB' });
  const [slow, quick] = [await join(uid(1)), await join(uid(2))];
  slow.pause();
  for (let round = 0; !metric('refused_agents', 'slow'); round++) {
    for (let i = 0; i < 8; i++) slow.link.send(toAgent({ instanceUid: uid(1), ...bulk(100_000) }));
    quick.link.send(toAgent({ instanceUid: uid(2) }));
    await until(() => quick.frames[round]);
    expect(metric('buffered_bytes', 'downstream')).toBeLessThanOrEqual(2 ** 20);
  }
  expect([metric('connections', 'downstream'), metric('buffered_bytes', 'downstream')]).toEqual([1, 0]);
});

test('unfinished messages count against the shared limit, and the largest goes', async () => {
  const { metric, join } = await startRelay({
    max_message_size: '9kB',
    max_agent_buffer: '10kB',
    max_total_buffer: '10kB',
  });
  const [large, small] = [await join(uid(1)), await join(uid(2))];
  large.send(Buffer.alloc(8000), { fin: false });
  await until(() => metric('buffered_bytes', 'downstream') >= 8000);
  small.send(Buffer.alloc(3000), { fin: false });
  await large.closed;
  expect(metric('connections', 'downstream')).toBe(1);
});

test('while the server does not read, agents are not read, and nothing is lost', async () => {
  const { server, metric, join } = await startRelay();
  const agent = await join(uid(1));
  agent.link.pause();
  const frame = toServer({ instanceUid: uid(1), ...bulk(250_000) });
  for (let i = 0; i < 160; i++) agent.send(frame);
  await until(() => metric('buffered_bytes', 'upstream') >= 2 ** 20);
  agent.link.resume();
  await until(() => {
    expect(metric('buffered_bytes', 'upstream')).toBeLessThan(2 * 2 ** 20);
    return server.heard.length === 161;
  });
});

test('a lost upstream sends only its own agents away, and fills up again first', async () => {
  const { server, context, metric, join } = await startRelay({}, 2);
  const [one, two] = [await join(uid(1)), await join(uid(2))];
  expect(one.link).not.toBe(two.link);
  one.link.terminate();
  expect(await one.closed).toBe(1012);
  await until(() => server.sockets[2] && metric('connections', 'upstream') === 2);
  expect((await join(uid(1))).link).toBe(server.sockets[2]);
  expect([two.readyState, context.status.state]).toEqual([two.OPEN, 'ok']);
});
