// What an extension that holds integration templates gives the planner.
import type { Path } from '../config/document.ts';

/** A template's text with the name that errors give it, or where it stands in its extension's config. */
export type FoundTemplate = { readonly file: string; readonly text: string } | { readonly at: Path };

/** Both throw an Error that names the cause. */
export interface TemplateSource {
  names(): readonly string[];
  /** `name` is one of `names`. */
  read(name: string): FoundTemplate;
}
