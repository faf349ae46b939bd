// A sender learns an ID only after its data is stored, so a query only needs to know whether Sluice issued the ID. The
// ID itself shows that: it is a serial number, and a check value over that number and the channel. So any shard, any
// replica and a restarted gateway can answer, with no state. The check guards against mistakes, not forgery.
import { createHash, randomInt } from 'node:crypto';
import type { Acknowledger } from '../../../clients/splunk/names.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';

/** The serial number and the check value together fill the 53 bits that a JSON number holds. */
const SERIALS = 2 ** 40;
const CHECKS = 2 ** 13;

const seedOf = (channel: string): number => createHash('sha256').update(channel.toLowerCase()).digest().readInt32LE();

const idOf = (seed: number, serial: number): number => serial * CHECKS + (Math.imul(seed ^ serial, 0x9e3779b1) >>> 19);

export const create: CreateExtension<Config, Acknowledger & Lifecycle> = () => {
  // A random start keeps these serial numbers far from those of other threads and processes.
  let serial = randomInt(1, SERIALS / 2);
  return {
    issue: (channel) => idOf(seedOf(channel), serial++),
    areIssued(channel, ids) {
      const seed = seedOf(channel);
      return ids.map((id) => id >= CHECKS && id === idOf(seed, Math.floor(id / CHECKS)));
    },
  };
};
