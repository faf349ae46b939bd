import { stampOf } from '../config/stamp.ts';

const POLL_MS = 500;

/**
 * Reloads the config when its files change, for `--watch`. It polls, because file events miss swapped symbolic links
 * and changes on network mounts.
 */
export class ConfigWatcher {
  /** Each file's stamp from when the config was last read, whether or not that config was applied. */
  files: ReadonlyMap<string, string> = new Map();

  start(reload: () => Promise<unknown>): void {
    let lastPolled = '';
    let lastTried = '';
    const poll = async (): Promise<void> => {
      const stamps = [...this.files.keys()].map(stampOf).join();
      // Reload only when two polls in a row agree, because a file that is still changing may be half written.
      if (stamps === lastPolled && stamps !== lastTried && stamps !== [...this.files.values()].join()) {
        lastTried = stamps;
        await reload();
      }
      lastPolled = stamps;
      setTimeout(poll, POLL_MS).unref();
    };
    void poll();
  }
}
