// A sender learns an ID only after its data is stored, so all that a query needs is whether the ID is one of ours. The
// ID says so itself: it is a serial number and a check value over that and the channel. Any shard, any replica and a
// gateway that has restarted can answer, and nothing is remembered. It guards against mistakes, not against forgery.
import { createHash, randomInt } from 'node:crypto';
import type { Acknowledger } from '../../../clients/splunk/names.ts';
import type { Lifecycle } from '../../../contract/lifecycle.ts';
import type { CreateExtension } from '../../../contract/runtime.ts';
import type { Config } from './definition.ts';

/** Together they fill the 53 bits that a JSON number holds. */
const SERIALS = 2 ** 40;
const CHECKS = 2 ** 13;

const seedOf = (channel: string): number => createHash('sha256').update(channel.toLowerCase()).digest().readInt32LE();

const idOf = (seed: number, serial: number): number => serial * CHECKS + (Math.imul(seed ^ serial, 0x9e3779b1) >>> 19);

export const create: CreateExtension<Config, Acknowledger & Lifecycle> = () => {
  // Far from where any other thread or process starts.
  let serial = randomInt(1, SERIALS / 2);
  return {
    issue: (channel) => idOf(seedOf(channel), serial++),
    areIssued(channel, ids) {
      const seed = seedOf(channel);
      return ids.map((id) => id >= CHECKS && id === idOf(seed, Math.floor(id / CHECKS)));
    },
  };
};
