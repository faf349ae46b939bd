// A processor and an extension that each leak one thing, by which the suite tests itself.
import { spawn } from 'node:child_process';
import { createSocket } from 'node:dgram';
import { Resolver } from 'node:dns/promises';
import { once } from 'node:events';
import { closeSync, openSync, unwatchFile, watch, watchFile } from 'node:fs';
import { open } from 'node:fs/promises';
import { connect, createServer } from 'node:net';
import { Worker } from 'node:worker_threads';
import { z } from 'zod';
import { keep } from '../../../dist/src/otlp/keep.js';
import { View } from '../../../dist/src/otlp/view/view.js';

const cleanUps = [];
const leave = (resource, close) => cleanUps.push(() => close(resource));
const close = (resource) => resource.close();

export const cleanUp = () => Promise.all(cleanUps.splice(0).map((each) => each()));

/** By name, which is also what the suite calls the leak unless `reportedAs` is set. */
export const LEAKS = {
  timer: {
    start: () =>
      leave(
        setTimeout(() => {}, 3_600_000),
        clearTimeout,
      ),
  },
  'unreferenced timer': {
    reportedAs: 'timer',
    start: () => leave(setInterval(() => {}, 3_600_000).unref(), clearInterval),
  },
  'timer that fires just after the stop': { reportedAs: 'timer', stop: () => void setTimeout(() => {}, 1) },
  'timer of a replaced instance': {
    reportedAs: 'timer',
    scenario: 'reload',
    consume: () =>
      leave(
        setTimeout(() => {}, 3_600_000),
        clearTimeout,
      ),
  },
  socket: {
    start: ({ port }) =>
      leave(
        connect(port, '127.0.0.1').on('error', () => {}),
        (socket) => socket.destroy(),
      ),
  },
  'UDP socket': { reportedAs: 'socket', start: () => leave(createSocket('udp4').bind(0, '127.0.0.1'), close) },
  server: { start: ({ folder }) => leave(createServer().listen(`${folder}/socket`), close) },
  'DNS query': {
    async start() {
      const [silent, resolver] = [createSocket('udp4').bind(0, '127.0.0.1'), new Resolver({ timeout: 60_000 })];
      await once(silent, 'listening');
      resolver.setServers([`127.0.0.1:${silent.address().port}`]);
      resolver.resolve4('leak.test').catch(() => {});
      leave(silent, close);
      leave(resolver, () => resolver.cancel());
    },
  },
  'file descriptor': { start: ({ folder }) => leave(openSync(`${folder}/file`, 'w'), closeSync) },
  'file handle': {
    reportedAs: 'file descriptor',
    start: async ({ folder }) => leave(await open(`${folder}/file`, 'w'), close),
  },
  'file watcher': { start: ({ folder }) => leave(watch(folder), close) },
  'polling file watcher': {
    reportedAs: 'file watcher',
    start: ({ folder }) =>
      leave(
        watchFile(folder, () => {}),
        () => unwatchFile(folder),
      ),
  },
  'worker thread': {
    start: () => leave(new Worker('setInterval(() => {}, 1e6)', { eval: true }), (worker) => worker.terminate()),
  },
  'child process': { start: () => leave(spawn('sleep', ['90'], { stdio: 'ignore' }), (child) => child.kill()) },
  'watcher on the gateway': { kind: 'extension', start: (_, { gateway }) => void gateway.watchReloads(() => {}) },
  gauge: { start: (_, { metrics }) => void metrics.gauge('sluice_ingress_in_flight_bytes', {}, () => 0) },
  acknowledgement: { start: (_, { withAck }) => void withAck({ settled() {} }, (ack) => ack.deferAnswer()) },
  'unhandled rejection': { start: () => void Promise.reject(new Error('nobody hears this')) },
};

/** It reads a batch's bytes long after the batch was acknowledged. */
function keepingBytes() {
  let bytes;
  return {
    consume(batch) {
      bytes ??= batch.bytes;
    },
    stop: () => void bytes.toString(),
  };
}

/**
 * The usual mistakes of a processor that sends something later. Each is given a batch, and returns what its timer does.
 */
export const LATE_SENDS = {
  'a part that was not kept': (batch, { withAck }, next) => {
    const view = new View(batch);
    view.each('item', (record) => record.attributes.set('seen', true));
    const part = view.part(view.root.children);
    return () => withAck({ settled() {} }, (ack) => next.consume({ ...part, ack }));
  },
  'a record that was not kept': (batch, { withAck }) => {
    const [record] = new View(batch).root.children[0].children[0].children;
    return () => withAck({ settled() {} }, () => record.encode());
  },
  'a batch with no deferral': (batch, _, next) => {
    const kept = keep(batch);
    return () => next.consume(kept);
  },
  'no mistake': (batch, { withAck }, next) => {
    const kept = keep(batch);
    return () => withAck({ settled() {} }, (ack) => next.consume({ ...kept, ack }));
  },
};

function sendingLate(mistake, context, next) {
  let timer;
  return {
    consume(batch) {
      timer ??= context.clock.after(3_600_000, LATE_SENDS[mistake](batch, context, next));
      next.consume(batch);
    },
    stop: () => timer?.cancel(),
  };
}

export function create(config, context, next) {
  if (config.late) return sendingLate(config.late, context, next);
  const { start, consume, stop } = config.leak === 'bytes' ? keepingBytes() : LEAKS[config.leak];
  return {
    start: () => start?.(config, context),
    stop,
    consume(batch) {
      consume?.(batch);
      next.consume(batch);
    },
  };
}

const common = { type: 'leaky', summary: 'Leaks.', schema: z.looseObject({}), module: new URL(import.meta.url) };

export const definitions = [
  { ...common, kind: 'processor', signals: ['logs'] },
  { ...common, kind: 'extension', threads: ['main'] },
];
