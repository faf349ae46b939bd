// Helpers that inspect thrown errors. Branch on an error's code or class, never on its message, which is for people.

export const messageOf = (error: unknown): string =>
  error instanceof Error ? error.message || String(error) : String(error);

export const hasCode = (error: unknown, ...codes: string[]): boolean =>
  codes.includes((error as NodeJS.ErrnoException | undefined)?.code ?? '');

/** Runs `action`. An error with one of these codes gives undefined, and any other is thrown. */
export function ignoring<T>(codes: string[], action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (!hasCode(error, ...codes)) throw error;
    return undefined;
  }
}

/** An error whose message is enough for the user, so it is shown without a stack trace. */
export class StartError extends Error {}
