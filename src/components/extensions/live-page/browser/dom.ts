// The only functions with which the page makes elements. A string child is always text, never markup.

type Child = Node | string;

export const byId = (id: string): HTMLElement => document.getElementById(id) as HTMLElement;

export function html(tag: string, className = '', ...children: Child[]): HTMLElement {
  const element = document.createElement(tag);
  if (className) element.className = className;
  element.append(...children);
  return element;
}

export function svg(tag: string, attributes: Record<string, string | number> = {}, ...children: Child[]): SVGElement {
  const element = document.createElementNS('http://www.w3.org/2000/svg', tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children);
  return element;
}

/** Replaces an element's children only if they differ, so that text can be selected while the page is live. */
export function show(id: string, ...children: HTMLElement[]): void {
  const parent = byId(id);
  const isSame =
    children.length === parent.children.length && children.every((child, at) => child.isEqualNode(parent.children[at]));
  if (!isSame) parent.replaceChildren(...children);
}
