/**
 * Sorts so that each node comes after those that it depends on, and otherwise keeps the order given.
 * Each cycle is reported once, as the nodes around it with the first one repeated.
 */
export function topologicalSort<T>(
  nodes: readonly T[],
  needs: (node: T) => readonly T[],
  onCycle: (cycle: T[]) => void,
): T[] {
  const sorted = new Set<T>();
  const visit = (node: T, trail: readonly T[]): void => {
    if (sorted.has(node)) return;
    if (trail.includes(node)) {
      onCycle([...trail.slice(trail.indexOf(node)), node]);
      return;
    }
    for (const needed of needs(node)) visit(needed, [...trail, node]);
    sorted.add(node);
  };
  for (const node of nodes) visit(node, []);
  return [...sorted];
}
