/** How every component starts and stops. */
export interface Lifecycle {
  /** What it throws stops the gateway from starting, or refuses the reload. It is shown as one line. */
  start?(): Promise<void> | void;
  /**
   * Called once, when the start-up or reload that made the component can no longer fail. Data may have come before.
   * What cannot be undone, such as emptying a file, belongs here and not in `start`.
   */
  configApplied?(): Promise<void> | void;
  /**
   * Passes on whatever it holds, and frees all its resources. Everything downstream is still running. It is also called
   * when `start` has thrown.
   */
  stop?(): Promise<void> | void;
}
