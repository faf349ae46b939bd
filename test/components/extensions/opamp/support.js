// A scripted server and agents, for what a well-behaved peer never does. test/interop has opamp-go's.
import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { agentToServer, framed, serverToAgent, unframed } from '../../../../dist/src/clients/opamp/messages.js';
import { opampGatewayExtension } from '../../../../dist/src/components/extensions/opamp-gateway/definition.js';
import { create } from '../../../../dist/src/components/extensions/opamp-gateway/extension.js';
import { Status } from '../../../../dist/src/contract/status.js';
import { fakeContext } from '../../../support/in-process.js';
import { until } from '../../../support/wait.js';

export const uid = (number) => Buffer.alloc(16, number);
export const toServer = (message) => framed(agentToServer.encode(message));
export const toAgent = (message) => framed(serverToAgent.encode(message));

/** `judge` gives the answer to a gateway's question, or nothing. `heard` has every other message. */
export async function scriptedServer() {
  const listener = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  const server = { sockets: [], heard: [], judge: () => ({ accept: true }) };
  listener.on('connection', (socket, { headers }) => {
    server.sockets.push(Object.assign(socket, { headers }));
    socket.on('message', (frame) => {
      const message = agentToServer.decode(unframed(frame));
      if (message.customMessage?.type !== 'connect') return server.heard.push({ ...message, frame, socket });
      const question = JSON.parse(message.customMessage.data);
      const answer = server.judge(question);
      const data = Buffer.from(JSON.stringify({ request_uid: question.request_uid, ...answer }));
      if (answer) socket.send(toAgent({ customMessage: { ...message.customMessage, type: 'connectResult', data } }));
    });
  });
  await once(listener, 'listening');
  onTestFinished(() => {
    for (const socket of server.sockets) socket.terminate();
    listener.close();
  });
  return Object.assign(server, { endpoint: `ws://127.0.0.1:${listener.address().port}` });
}

/** The extension in this process, on a clock that the test turns. */
export async function startRelay(listener = {}, connections = 1) {
  const server = await scriptedServer();
  const context = { ...fakeContext(), status: new Status(() => {}) };
  const config = {
    server: { endpoint: server.endpoint, connections },
    listener: { endpoint: '127.0.0.1:0', ...listener },
  };
  const extension = create(opampGatewayExtension.schema.parse(config), context);
  context.status.report('starting');
  await extension.start();
  context.status.report('ok');
  onTestFinished(() => extension.stop());
  const metric = (name, label) =>
    context.metrics
      .snapshot()
      .find((each) => each.name === `sluice_opampgateway_${name}` && Object.values(each.labels).includes(label))?.value;
  await until(() => metric('connections', 'upstream') === connections);
  const address = /127\.0\.0\.1:\d+/.exec(JSON.stringify(context.lines))[0];

  /** Resolves with the agent's socket, or with the HTTP response or the error that refused it. */
  function connect(authorization = 'one', tls = undefined) {
    const socket = new WebSocket(`${tls ? 'wss' : 'ws'}://${address}/v1/opamp`, { ...tls, headers: { authorization } });
    const frames = [];
    socket.on('message', (frame) => frames.push(frame));
    onTestFinished(() => socket.terminate());
    const closed = new Promise((resolve) => socket.once('close', resolve));
    const error = async () => serverToAgent.decode(unframed(await until(() => frames[0]))).errorResponse.errorMessage;
    return new Promise((resolve) => {
      socket.on('error', resolve).once('open', () => resolve(Object.assign(socket, { frames, closed, error })));
      socket.once('unexpected-response', (_, response) => resolve(response));
    });
  }

  /** An agent whose first message has reached the server. `link` is the server's end of its upstream. */
  async function join(instanceUid, authorization) {
    const [agent, from] = [await connect(authorization), server.heard.length];
    agent.send(toServer({ instanceUid }));
    const isIts = (message) => message.instanceUid.equals(instanceUid) && !message.agentDisconnect;
    return Object.assign(agent, { link: (await until(() => server.heard.slice(from).find(isIts))).socket });
  }

  return { server, context, address, metric, connect, join };
}
