// Finds what code leaves behind. Every asynchronous resource inherits an owner from the code that made it, so a leak
// names its component, and the place where it was made. Importing this file changes the process for good.
import { AsyncResource, createHook, executionAsyncResource } from 'node:async_hooks';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { setTimeout as sleep } from 'node:timers/promises';

const OWNER = Symbol('owner');
const STACK_FRAMES = 24;
/** Closing takes turns of the event loop, not time. So looks are counted, and a busy machine gets as many. */
const PATIENCE_LOOKS = 150;
const LOOK_EVERY_MS = 2;

const HANDLES = {
  TCPWRAP: 'socket',
  UDPWRAP: 'socket',
  PIPEWRAP: 'socket',
  TCPSERVERWRAP: 'server',
  PIPESERVERWRAP: 'server',
  FSEVENTWRAP: 'file watcher',
  STATWATCHER: 'file watcher',
  PROCESSWRAP: 'child process',
};

/** By async ID. A socket that a server accepts has no calling code, and belongs to the server's owner. */
const serverOwners = new Map();
const workers = new Map();
const filesByDescriptor = new Map();
/** From a timer or a DNS query to what is tracked of it. */
const awaitingCallback = new WeakMap();

export const currentOwner = () => executionAsyncResource()[OWNER];

/** Something that must be given back. */
class Resource {
  constructor(kind, owner, isOpen) {
    const { stackTraceLimit } = Error;
    Object.assign(this, { kind, owner, isOpen, origin: {} });
    Error.stackTraceLimit = STACK_FRAMES;
    Error.captureStackTrace(this.origin);
    Error.stackTraceLimit = stackTraceLimit;
  }

  get frames() {
    const frames = this.origin.stack.split('\n').slice(1);
    return frames.filter((frame) => !/lifecycle\/(leaks|instances)\.js|async_hooks|<anonymous>\)$/.test(frame));
  }

  /**
   * Two kinds of timer are out of a component's reach. Node's own, such as a socket's idle timeout, end with what they
   * serve or serve the whole process. The AWS client cannot cancel its wait before a retry, and retries nothing after
   * an abort.
   */
  get isForeignTimer() {
    if (this.kind !== 'timer') return false;
    const maker = this.frames.find((frame) => !/node:.*timers/.test(frame));
    return /[( ]node:|@smithy\/core\/.*\/retry\//.test(maker);
  }

  /** The engine also works inside a component's calls, as when a processor passes a batch on to a queue. */
  get isEngines() {
    return (
      !this.kind.startsWith('acknowledgement') &&
      /\/dist\/src\/engine\//.test(this.frames.find((frame) => /\/dist\/src\/(?!base\/)|\.mjs/.test(frame)))
    );
  }

  toString() {
    const frames = this.frames.filter((frame) => !/[( ]node:/.test(frame)).slice(0, 6);
    return [`${this.isEngines ? 'the engine' : this.owner.name} left behind: ${this.kind}`, ...frames].join('\n');
  }
}

/** One component instance, or one gateway. */
export class Owner {
  /** Once set, a timer of its that fires is a leak, though it is gone by the time that anyone looks. */
  isStopped = false;

  constructor(name, ledger) {
    this.name = name;
    this.ledger = ledger;
  }

  run(action) {
    return Object.assign(new AsyncResource('Owner'), { [OWNER]: this }).runInAsyncScope(action);
  }

  /** Without `isOpen`, the resource is open until its `close` is called. */
  track(kind, isOpen) {
    const resource = new Resource(kind, this, isOpen ?? (() => true));
    resource.close = () => {
      resource.isOpen = () => false;
    };
    this.ledger.resources.push(resource);
    return resource;
  }
}

/** The resources of one gateway and its components. */
export class Ledger {
  resources = [];
  /** Unhandled rejections, and whatever else went wrong out of sight. */
  faults = [];
  isClosed = false;

  /** Lets go of the resources, whose stacks keep whole gateways in memory. */
  close() {
    this.isClosed = true;
    this.resources = [];
  }

  /** Waits for the chosen resources to close, and describes those that do not. */
  async leaks(isChosen = () => true) {
    const isLeft = (each) => (each.firedAfterStop || each.isOpen()) && isChosen(each) && !each.isForeignTimer;
    let left;
    for (let looks = 0; looks < PATIENCE_LOOKS; ) {
      await sleep(looks === 0 ? 0 : LOOK_EVERY_MS);
      left = this.resources.filter(isLeft);
      // The thread pool and other processes keep their own pace, and a file operation may yet make a resource.
      const isBusy =
        left.some((each) => each.isEnding?.()) ||
        process.getActiveResourcesInfo().some((type) => /^(FSReq|CloseReq)/.test(type));
      if (left.length === 0 && (!isBusy || looks > 0)) break;
      if (!isBusy || left.length === 0) looks++;
    }
    return [...new Set([...this.faults, ...left.map(String)])];
  }
}

function trackAsync(owner, type, resource) {
  if (type === 'Timeout' || type === 'Immediate') {
    // A refreshed timer is announced again.
    if (awaitingCallback.has(resource)) return;
    const tracked = owner.track('timer', () => !resource._destroyed);
    if (type !== 'Timeout') return;
    awaitingCallback.set(resource, tracked);
    tracked.fire = () => {
      const { _onTimeout: callback, _timerArgs: parameters = [], _repeat: isInterval } = resource;
      if (!isInterval) clearTimeout(resource);
      owner.run(() => callback(...parameters));
    };
  } else if (type === 'QUERYWRAP') awaitingCallback.set(resource, owner.track('DNS query'));
  else if (type === 'WORKER') owner.track('worker thread', () => workers.get(resource.threadId)?.threadId !== -1);
  // An HTTP agent announces a socket again when it reuses it, in a wrapper that is no handle.
  else if (HANDLES[type] && resource.getAsyncId) {
    const tracked = owner.track(HANDLES[type], () => resource.getAsyncId() > 0);
    // One of the handle's symbols leads to its ChildProcess.
    if (type === 'PROCESSWRAP')
      tracked.isEnding = () => Object.getOwnPropertySymbols(resource).some((key) => resource[key]?.killed);
  }
}

createHook({
  init(asyncId, type, triggerAsyncId, resource) {
    const owner = currentOwner() ?? serverOwners.get(triggerAsyncId);
    resource[OWNER] = owner;
    if (!owner || type === 'PROMISE') return;
    if (HANDLES[type] === 'server') serverOwners.set(asyncId, owner);
    trackAsync(owner, type, resource);
  },
  before() {
    const tracked = awaitingCallback.get(executionAsyncResource());
    if (tracked?.kind === 'DNS query') tracked.close();
    else if (tracked?.owner.isStopped && !tracked.isEngines) tracked.firedAfterStop = true;
  },
}).enable();

process.on('worker', (worker) => workers.set(worker.threadId, worker));

// While this listens, vitest does not. So a rejection that no open ledger can report is thrown on to it.
process.on('unhandledRejection', (error, promise) => {
  const owner = promise[OWNER];
  if (!owner || owner.ledger.isClosed) throw error;
  owner.ledger.faults.push(`${owner.name} left behind: unhandled rejection\n${error?.stack ?? error}`);
});

// async_hooks never sees a plain file descriptor, and sees a file handle without the code that asked for it.
const { open, openSync, close, closeSync } = fs;
Object.assign(fs, {
  openSync(...parameters) {
    const descriptor = openSync(...parameters);
    filesByDescriptor.set(descriptor, currentOwner()?.track('file descriptor'));
    return descriptor;
  },
  open(...parameters) {
    const [callback, tracked] = [parameters.pop(), currentOwner()?.track('file descriptor')];
    open(...parameters, (error, descriptor) => {
      if (error) tracked?.close();
      else filesByDescriptor.set(descriptor, tracked);
      callback(error, descriptor);
    });
  },
  closeSync(descriptor) {
    filesByDescriptor.get(descriptor)?.close();
    closeSync(descriptor);
  },
  close(descriptor, callback) {
    filesByDescriptor.get(descriptor)?.close();
    close(descriptor, callback);
  },
});
const openHandle = fs.promises.open;
fs.promises.open = async (...parameters) => {
  let handle;
  currentOwner()?.track('file descriptor', () => handle?.fd >= 0);
  handle = await openHandle(...parameters);
  return handle;
};
syncBuiltinESMExports();
