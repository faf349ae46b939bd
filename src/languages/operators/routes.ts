// Works out the operators' IDs, and the order in which entries flow through the operators.

/** The keys of an operator's config that say where its entries go. */
export type OperatorLinks = { readonly id?: string; readonly type: string } & (
  | { readonly output: readonly string[] }
  | { readonly routes: readonly { readonly output: readonly string[] }[]; readonly default: readonly string[] }
);

/** An operator with no `id` is named after its type. Repeats get a number: `move`, `move1`. */
export function idsOf(operators: readonly OperatorLinks[]): string[] {
  const taken = new Set(operators.flatMap(({ id, type }) => (id && id !== type ? [id] : [])));
  return operators.map(({ id, type }) => {
    if (id && id !== type) return id;
    let free: string = type;
    for (let number = 1; taken.has(free); number++) free = type + number;
    taken.add(free);
    return free;
  });
}

const namedOutputs = (operator: OperatorLinks): readonly string[] =>
  'routes' in operator ? [...operator.routes.flatMap(({ output }) => output), ...operator.default] : operator.output;

/**
 * Returns the operators' indexes in topological order: each comes before its outputs. Throws on a repeated ID, an
 * unknown ID or a loop.
 */
export function flowOrder(operators: readonly OperatorLinks[]): number[] {
  const ids = idsOf(operators);
  const repeated = ids.find((id, index) => ids.indexOf(id) < index);
  if (repeated) throw new Error(`two operators have the id "${repeated}"`);
  const order: number[] = [];
  const visit = (index: number, path: readonly string[]): void => {
    const id = ids[index];
    if (path.includes(id)) throw new Error(`the outputs form a loop: ${[...path, id].join(', ')}`);
    if (order.includes(index)) return;
    const named = namedOutputs(operators[index]);
    for (const output of named.length > 0 ? named : ids.slice(index + 1, index + 2)) {
      if (!ids.includes(output)) throw new Error(`${id} outputs to "${output}", but the ids are ${ids.join(', ')}`);
      visit(ids.indexOf(output), [...path, id]);
    }
    order.unshift(index);
  };
  for (const index of ids.keys()) visit(index, []);
  return order;
}
