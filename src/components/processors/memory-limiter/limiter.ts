// Computes the memory limits from the config and the cgroup, and compares the process's memory with them.

import { totalmem } from 'node:os';
import { backoffMs } from '../../../base/backoff.ts';
import { cgroupValues } from '../../../base/cgroup.ts';
import type { Config } from './definition.ts';

export const MIB = 1024 * 1024;

/** Both limits are in bytes. Data is refused at or above `soft`. */
export interface MemoryLimits {
  readonly soft: number;
  readonly hard: number;
}

/** The least of the machine's memory and the limits of this process's cgroup and those above it. */
export function usableMemory(root = '/'): number {
  const limits = [...cgroupValues('', 'memory.max', root), ...cgroupValues('memory', 'memory.limit_in_bytes', root)];
  return Math.min(totalmem(), ...limits.map(Number).filter((bytes) => bytes > 0));
}

export function limitsOf(config: Config, usable: number): MemoryLimits {
  const [limit, spike] = config.limit_mib
    ? [config.limit_mib * MIB, config.spike_limit_mib * MIB]
    : [(usable * config.limit_percentage) / 100, (usable * config.spike_limit_percentage) / 100];
  const hard = Math.min(limit, usable);
  return { hard, soft: hard * (1 - (spike / limit || 0.2)) };
}

export interface ProcessMemory {
  /** The resident size of the whole process, since a gateway mostly holds buffers outside the JavaScript heap. */
  resident(): number;
  /** Frees the memory that this thread can free. */
  collect(): void;
}

/** Decides whether memory is short, and how often a collection is worth its CPU. */
export class MemoryLimiter {
  resident = 0;
  readonly #config: Config;
  readonly #limits: MemoryLimits;
  readonly #memory: ProcessMemory;
  #collectedAt = Number.NEGATIVE_INFINITY;
  /** Collections in a row that left memory short. */
  #failedCollections = 0;

  constructor(config: Config, limits: MemoryLimits, memory: ProcessMemory) {
    this.#config = config;
    this.#limits = limits;
    this.#memory = memory;
  }

  isShort(now: number): boolean {
    this.resident = this.#memory.resident();
    if (this.resident >= this.#limits.soft && now - this.#collectedAt >= this.#collectionIntervalMs()) {
      this.#memory.collect();
      this.#collectedAt = now;
      this.#failedCollections++;
      this.resident = this.#memory.resident();
    }
    if (this.resident >= this.#limits.soft) return true;
    this.#failedCollections = 0;
    return false;
  }

  #collectionIntervalMs(): number {
    const level = this.resident >= this.#limits.hard ? 'hard' : 'soft';
    const least = this.#config[`min_gc_interval_when_${level}_limited`];
    const most = this.#config[`max_gc_interval_when_${level}_limited`];
    if (this.#failedCollections === 0 || most === 0) return least;
    const initialInterval = Math.min(most, Math.max(least, this.#config.check_interval));
    return backoffMs({ initialInterval, maxInterval: most }, this.#failedCollections);
  }
}
