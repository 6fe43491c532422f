// Describes elements, and changes the page to match while leaving focus, selections and typing alone.
// Text only ever goes in as text.

/**
 * An attribute; a handler, if its name begins with "on"; or as `style`, custom properties.
 * `key` names an element among its siblings. A field's `value` is only what it begins with.
 * @typedef {string | number | boolean | null | undefined | Record<string, string | number> | ((event: never) => unknown)} Prop
 * @typedef {{tag: string, props: Record<string, Prop>, children: Part[]}} Sketch
 * @typedef {Sketch | HTMLElement | string} Part
 * @typedef {Part | false | null | undefined} Optional
 * @typedef {Optional | (Optional | Optional[])[]} Content
 */

const SVG_TAGS = new Set(["svg", "path"]);

/** @type {WeakMap<Node, Sketch>} */
const drawn = new WeakMap();

/**
 * @param {string} name A tag with its classes, such as "p.soft.small".
 * @param {Record<string, Prop>} props @param {...Content} children
 * @returns {Sketch}
 */
export function h(name, props, ...children) {
  const [tag = "div", ...classes] = name.split(".");
  const className = [...classes, props.class].filter(Boolean).join(" ");
  return { tag, props: { ...props, class: className || undefined }, children: parts(children) };
}

/** @param {Content[]} content @returns {Part[]} */
const parts = (content) => content.flat(2).filter((part) => part !== false && part != null);

/** @param {Element} parent @param {...Content} content */
export function draw(parent, ...content) {
  /** @type {Map<unknown, ChildNode[]>} */
  const spare = new Map();
  for (const node of [...parent.childNodes].reverse()) {
    const kind = kindOf(drawn.get(node) ?? (node instanceof HTMLElement ? node : ""));
    spare.get(kind)?.push(node) ?? spare.set(kind, [node]);
  }
  const nodes = parts(content).map((part) => update(spare.get(kindOf(part))?.pop(), part));
  for (const node of [...spare.values()].flat()) node.remove();
  let place = parent.firstChild;
  for (const node of nodes) {
    if (node === place) place = node.nextSibling;
    else parent.insertBefore(node, place);
  }
}

/** Parts of one kind may take over each other's nodes. @param {Part} part */
function kindOf(part) {
  if (typeof part === "string") return "#text";
  if (part instanceof HTMLElement) return part;
  const { key, name, class: classes } = part.props;
  return `${part.tag} ${key ?? name ?? String(classes).split(" ")[0]}`;
}

/** @param {ChildNode | undefined} old @param {Part} part @returns {ChildNode} */
function update(old, part) {
  if (part instanceof HTMLElement) return part;
  if (typeof part === "string") {
    if (old && old.nodeValue !== part) old.nodeValue = part;
    return old ?? document.createTextNode(part);
  }
  const space = SVG_TAGS.has(part.tag) ? "2000/svg" : "1999/xhtml";
  const node = /** @type {HTMLElement} */ (
    old ?? document.createElementNS(`http://www.w3.org/${space}`, part.tag)
  );
  const before = drawn.get(node);
  if (before === part) return node;
  drawn.set(node, part);
  for (const name of Object.keys({ ...before?.props, ...part.props })) {
    if (name !== "key" && before?.props[name] !== part.props[name]) setProp(node, name, part.props[name]);
  }
  draw(node, part.children);
  return node;
}

/** @param {HTMLElement} node @param {string} name @param {Prop} value */
function setProp(node, name, value) {
  if (name.startsWith("on")) {
    Reflect.set(node, name, value ?? null);
  } else if (name === "style") {
    // The page's policy forbids the attribute.
    for (const [property, each] of Object.entries(value ?? {}))
      node.style.setProperty(property, String(each));
  } else if (value === false || value == null) {
    node.removeAttribute(name);
  } else {
    node.setAttribute(name, value === true ? "" : String(value));
  }
}

/** Says "redraw" when what is known has changed, and "reload" when the server may know more. */
export const signals = new EventTarget();
export const redraw = () => void signals.dispatchEvent(new Event("redraw"));
export const reload = () => void signals.dispatchEvent(new Event("reload"));
