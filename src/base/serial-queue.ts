/** Runs tasks one at a time, in the order given. A task that fails does not stop those after it. */
export class SerialQueue {
  #last: Promise<void> = Promise.resolve();

  /** Settles as `task` does. The task never begins before this call has returned. */
  run<T>(task: () => T | Promise<T>): Promise<T> {
    const result = this.#last.then(task);
    this.#last = result.then(ignore, ignore);
    return result;
  }

  /** Resolves when every task that was given so far has ended. It never rejects. */
  idle(): Promise<void> {
    return this.#last;
  }
}

function ignore(): void {}
