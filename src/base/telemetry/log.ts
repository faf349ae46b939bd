// Sluice's own logger, with levels, fields and the sampling of repeated messages.

export const LEVELS = ['debug', 'info', 'warn', 'error'] as const;
export type Level = (typeof LEVELS)[number];

export type Fields = Readonly<Record<string, string | number | boolean | undefined>>;

/** A line is plain data, because every thread sends its lines to the main thread to be written. */
export interface LogLine {
  readonly time: number;
  readonly level: Level;
  readonly message: string;
  readonly fields: Fields;
}

/** In each tick, the first `initial` lines with one message are written, and then one in `thereafter`. */
export interface Sampling {
  readonly enabled: boolean;
  readonly tick: number;
  readonly initial: number;
  readonly thereafter: number;
}

export interface LogSettings {
  readonly level: Level;
  readonly sampling: Sampling;
}

const MAX_SAMPLED_MESSAGES = 256;

/** Decides which repeats of a message are written, and counts those that are left out. */
export class Sampler {
  readonly #repeats = new Map<string, { count: number; heldBack: number; tickEndsAt: number }>();

  /** Returns undefined if this line is to be left out. Otherwise returns how many were left out before it. */
  heldBackBefore(message: string, now: number, { tick, initial, thereafter }: Sampling): number | undefined {
    let repeats = this.#repeats.get(message);
    if (!repeats) {
      if (this.#repeats.size >= MAX_SAMPLED_MESSAGES) this.#repeats.clear();
      repeats = { count: 0, heldBack: 0, tickEndsAt: 0 };
      this.#repeats.set(message, repeats);
    }
    if (now >= repeats.tickEndsAt) Object.assign(repeats, { count: 0, tickEndsAt: now + tick });
    const { heldBack } = repeats;
    const passes = ++repeats.count <= initial || (thereafter > 0 && (repeats.count - initial) % thereafter === 0);
    repeats.heldBack = passes ? 0 : heldBack + 1;
    return passes ? heldBack : undefined;
  }
}

/** Keep each message constant and put what varies in its fields, so that the sampler can recognise repeats. */
export class Logger {
  /** A thread's logger and all its children share this object, so that a reload changes the settings of all. */
  #shared: { settings: LogSettings };
  #sampler: Sampler | undefined = new Sampler();
  readonly #write: (line: LogLine) => void;
  readonly #fields: Fields;

  constructor(settings: LogSettings, write: (line: LogLine) => void, fields: Fields = {}) {
    this.#shared = { settings };
    this.#write = write;
    this.#fields = fields;
  }

  configure(settings: LogSettings): void {
    this.#shared.settings = settings;
  }

  child(fields: Fields): Logger {
    const child = new Logger(this.#shared.settings, this.#write, { ...this.#fields, ...fields });
    child.#shared = this.#shared;
    return child;
  }

  /** Returns a logger that writes every line, even repeats. */
  unsampled(): Logger {
    const child = this.child({});
    child.#sampler = undefined;
    return child;
  }

  debug(message: string, fields?: Fields): void {
    this.log('debug', message, fields);
  }

  info(message: string, fields?: Fields): void {
    this.log('info', message, fields);
  }

  warn(message: string, fields?: Fields): void {
    this.log('warn', message, fields);
  }

  error(message: string, fields?: Fields): void {
    this.log('error', message, fields);
  }

  log(level: Level, message: string, fields?: Fields): void {
    const { level: least, sampling } = this.#shared.settings;
    if (LEVELS.indexOf(level) < LEVELS.indexOf(least)) return;
    const time = Date.now();
    const heldBack = sampling.enabled && this.#sampler ? this.#sampler.heldBackBefore(message, time, sampling) : 0;
    if (heldBack === undefined) return;
    const held = heldBack > 0 && { repeats_held_back: heldBack };
    this.#write({ time, level, message, fields: { ...this.#fields, ...fields, ...held } });
  }
}
