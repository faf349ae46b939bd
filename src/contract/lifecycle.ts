/** How every component starts and stops. */
export interface Lifecycle {
  /** What it throws stops the gateway from starting, and is shown as one line. */
  start?(): Promise<void> | void;
  /** Passes on whatever it holds. Everything downstream is still running. */
  stop?(): Promise<void> | void;
}
