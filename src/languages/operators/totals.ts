/** Adds `change` to a key's total and returns the new total. A key whose total is 0 is deleted. */
export function addTo<Key>(totals: Map<Key, number>, key: Key, change: number): number {
  const total = (totals.get(key) ?? 0) + change;
  if (total === 0) totals.delete(key);
  else totals.set(key, total);
  return total;
}
