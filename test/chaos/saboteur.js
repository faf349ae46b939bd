// Loaded into a gateway with --import. It stands for a bug: a shard that meets one of these words misbehaves.
import { workerData } from 'node:worker_threads';

const FAULTS = {
  die() {
    process.exit(3);
  },
  hang() {
    for (;;);
  },
  hog() {
    for (const kept = []; ; ) kept.push(new Array(10_000).fill(0));
  },
};

function sabotage(prototype, method, stage, bytesOf) {
  const original = prototype[method];
  prototype[method] = function (...args) {
    const bytes = bytesOf(this, ...args);
    for (const [name, fault] of Object.entries(FAULTS)) if (bytes.includes(`${name} ${stage}`)) fault();
    return original.apply(this, args);
  };
}

if (workerData !== null) {
  const { Delivery } = await import('../../dist/src/engine/delivery/delivery.js');
  const { ExportRequest } = await import('../../dist/src/contract/export-request.js');
  sabotage(Delivery.prototype, 'consume', 'before the queue', (_, batch) => batch.bytes);
  sabotage(ExportRequest.prototype, 'gzip', 'after the queue', (request) => Buffer.concat(request.plain()));
}
