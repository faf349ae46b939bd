// "Did you mean" suggestions for names that are misspelled.
import { distance } from 'fastest-levenshtein';

/** The valid name that `name` was most likely meant to be. */
export function nearest(name: string, valid: Iterable<string>): string | undefined {
  const lower = name.toLowerCase();
  const cost = (other: string): number =>
    distance(lower, other.toLowerCase()) / (other.includes(lower) || lower.includes(other) ? 3 : 1);
  return [...valid].sort((a, b) => cost(a) - cost(b))[0];
}

export function withSuggestion(message: string, name: string, valid: Iterable<string>): string {
  const suggestion = nearest(name, valid);
  return suggestion === undefined ? message : `${message}; did you mean "${suggestion}"?`;
}
