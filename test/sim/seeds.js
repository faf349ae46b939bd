export const firstSeeds = (count) => Array.from({ length: count }, (_, index) => index + 1);

/**
 * Runs each seed, or stops at `maxFailures`. Returns the failures as `{ seed, error }`, and the sums of the counts of
 * the other seeds. Of a count whose name starts with "most", the largest is kept instead.
 */
export async function runSeeds(simulate, seeds, maxFailures = 10) {
  const [totals, failures] = [{}, []];
  let ran = 0;
  for (; ran < seeds.length && failures.length < maxFailures; ran++) {
    try {
      for (const [name, value] of Object.entries(await simulate(seeds[ran])))
        totals[name] = name.startsWith('most') ? Math.max(totals[name] ?? 0, value) : (totals[name] ?? 0) + value;
    } catch (error) {
      failures.push({ seed: seeds[ran], error });
    }
  }
  return { totals, failures, ran };
}
