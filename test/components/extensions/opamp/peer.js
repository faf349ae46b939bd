// Runs test/peers/opamp, which is made of opamp-go. Messages are in protobuf's JSON form, so bytes are base64.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { until } from '../../../support/wait.js';

const PEER = fileURLToPath(new URL('../../../../.peers/bin/opamp', import.meta.url));

export const base64 = (text) => Buffer.from(text).toString('base64');

/** `onEnd` is given a function that stops it. */
export async function startPeer(flags, onEnd, cwd) {
  const args = Object.entries(flags).map(([name, value]) => `-${name}=${value}`);
  const child = spawn(PEER, args, { cwd, stdio: ['pipe', 'pipe', 'inherit'] });
  await once(child, 'spawn').catch(() => Promise.reject(new Error('opamp is not installed; run "npm run peers"')));
  const exited = once(child, 'close');
  const stop = () => child.kill('SIGKILL') && exited;
  onEnd(stop);
  const events = {};
  const of = (name) => (events[name] ??= []);
  createInterface(child.stdout).on('line', (line) => {
    const event = JSON.parse(line);
    of(event.event).push(event);
  });
  const command = (json) => child.stdin.write(`${JSON.stringify(json)}\n`);
  const messages = () => of('message').map(({ message }) => message);
  return {
    of,
    stop,
    messages,
    address: flags.listen && (await until(() => of('listening')[0])).address,
    send: (message) => command({ send: message }),
    drop: (connection) => command({ drop: connection }),
    /** The first message that passes, of those from `from` on. */
    heard: (passes, from = 0) =>
      until(
        () => messages().slice(from).find(passes),
        () => `${passes} in ${JSON.stringify(messages().slice(from))}`,
      ),
  };
}

/** The part of a ServerToAgent that offers these files. */
export const offer = (hash, files) => ({
  remoteConfig: {
    configHash: base64(hash),
    config: {
      configMap: Object.fromEntries(Object.entries(files).map(([name, text]) => [name, { body: base64(text) }])),
    },
  },
});

/** For `heard`. `status` is APPLIED or FAILED. */
export const reports =
  (hash, status) =>
  ({ remoteConfigStatus: said }) =>
    said?.lastRemoteConfigHash === base64(hash) && said.status.endsWith(status);
