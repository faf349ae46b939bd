// Limits how long an exporter waits for the rest of an answer once it has the part that decides the outcome. Without
// this, a backend that never ends its answer would be sent the same data again after each timeout.

const TICK_MS = 250;
/** A wait ends after a second without a byte, or after five seconds in all. */
const MAX_SILENT_TICKS = 4;
const MAX_TICKS = 20;

/** The caller's side of a wait. An ExportRequest is one. */
export interface AnswerOwner {
  /** Whether the caller can do without the end of the answer. */
  readonly acceptsCutAnswer?: boolean;
  /** The client sets it while it waits for the end of the answer. */
  answerWait?: { stop(): void };
}

/** All waits share one timer. They count its ticks and not time, so that a busy thread does not cut a prompt answer. */
const waits = new Set<AnswerWait>();
let timer: NodeJS.Timeout | undefined;

function tickAll(): void {
  for (const wait of waits) wait.tick();
  timer?.refresh();
}

export class AnswerWait {
  /** Whether the wait was ended before the answer was. */
  isStopped = false;
  readonly #owner: AnswerOwner;
  readonly #answer: { destroy(): void };
  readonly #upload: { readonly writableFinished: boolean } | undefined;
  #ticks = 0;
  #silentTicks = 0;

  /** The wait does not end while `upload` is being written, since ending it would cut off the request's data. */
  constructor(owner: AnswerOwner, answer: { destroy(): void }, upload?: { readonly writableFinished: boolean }) {
    this.#owner = owner;
    this.#answer = answer;
    this.#upload = upload;
    owner.answerWait = this;
    waits.add(this);
    timer ??= setTimeout(tickAll, TICK_MS).unref();
  }

  /** More of the answer has come. */
  progressed(): void {
    this.#silentTicks = 0;
  }

  tick(): void {
    if (this.#upload?.writableFinished === false) return;
    if (++this.#ticks > MAX_TICKS || ++this.#silentTicks > MAX_SILENT_TICKS) this.stop();
  }

  /** Stops reading, so that the client reports what has come. */
  stop(): void {
    if (this.#upload?.writableFinished === false) return;
    this.isStopped = true;
    this.end();
    this.#answer.destroy();
  }

  end(): void {
    waits.delete(this);
    if (waits.size === 0) {
      clearTimeout(timer);
      timer = undefined;
    }
    if (this.#owner.answerWait === this) this.#owner.answerWait = undefined;
  }
}
