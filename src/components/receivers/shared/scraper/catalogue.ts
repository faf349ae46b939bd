export interface MetricFacts {
  /** A counter only grows, and a sum also shrinks. Both are cumulative. */
  readonly kind: 'gauge' | 'counter' | 'sum';
  readonly unit: string;
  readonly help: string;
  readonly isDouble?: boolean;
  /** Off until the config enables it. */
  readonly isOptional?: boolean;
}

/** The metrics that a scraper can report, by name. Both the `metrics` config keys and the points are made from it. */
export type Catalogue<Name extends string = string> = Readonly<Record<Name, MetricFacts>>;

const ofKind =
  (kind: MetricFacts['kind']) =>
  (unit: string, help: string, more?: Pick<MetricFacts, 'isDouble' | 'isOptional'>): MetricFacts => ({
    kind,
    unit,
    help,
    ...more,
  });

export const [gauge, counter, sum] = [ofKind('gauge'), ofKind('counter'), ofKind('sum')];
export const OPTIONAL = { isOptional: true };
