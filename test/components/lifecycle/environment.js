// What a sample asks for: backends, files and ports. A scenario decides whether they work, so each sample is written
// once, and is also run against a backend that is silent or down, a file that is missing and a port that is taken.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { scratchFolder } from '../../support/gateway.js';
import { freePort } from '../../support/ports.js';

/** Gives each connection to `serve`. Returns its port. */
export async function tcpServer(serve, port = 0) {
  const sockets = [];
  const server = createServer((socket) => {
    sockets.push(socket.on('error', () => {}));
    serve(socket);
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

/** Gives each datagram to `hear`. Returns its port. */
export async function udpServer(hear, port = 0) {
  const socket = createSocket('udp4').on('message', hear);
  await once(socket.bind(port, '127.0.0.1'), 'listening');
  onTestFinished(() => socket.close());
  return socket.address().port;
}

export class Environment {
  /** Which of 'backend', 'file' and 'port' the sample has asked for. */
  asked = new Set();
  /** Whether a silent backend has been sent anything. */
  wasContacted = false;
  #folder;

  /** `fault` is 'silent backend', 'refusing backend', 'missing file', 'taken port', or undefined. */
  constructor(fault) {
    this.fault = fault;
  }

  get folder() {
    this.#folder ??= scratchFolder();
    return this.#folder;
  }

  /** For a timeout that a start waits out when the backend is silent. */
  get timeout() {
    return this.fault === 'silent backend' ? '50ms' : '30s';
  }

  /** `start` opens a working backend on loopback, and returns its port. This returns `127.0.0.1:port`. */
  async backend(start) {
    this.asked.add('backend');
    if (!this.fault?.endsWith('backend')) return `127.0.0.1:${await start()}`;
    const port = await freePort();
    const contacted = () => {
      this.wasContacted = true;
    };
    if (this.fault === 'silent backend')
      await Promise.all([tcpServer((socket) => socket.on('data', contacted), port), udpServer(contacted, port)]);
    return `127.0.0.1:${port}`;
  }

  /** The path of a file without which the component cannot start. */
  file(name, content) {
    this.asked.add('file');
    if (this.fault === 'missing file') return join(this.folder, 'missing', name);
    writeFileSync(join(this.folder, name), content);
    return join(this.folder, name);
  }

  /** The path of a folder without which the component cannot start. */
  directory() {
    this.asked.add('file');
    return this.fault === 'missing file' ? join(this.folder, 'missing') : this.folder;
  }

  /** A port for the component to listen on. */
  async port() {
    this.asked.add('port');
    return this.fault === 'taken port' ? tcpServer(() => {}) : freePort();
  }
}
