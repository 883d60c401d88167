// A small virtual DOM. Strings only ever become text nodes, and a repaint
// leaves focus, selection, scrolling and typed input where they were.

const SVG = 'http://www.w3.org/2000/svg';
const painted = new WeakMap(); // DOM node -> what it was last painted from

// Controls and bidirectional overrides could make text read as something else.
const MISLEADING = /[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]/g;

export const codePoint = (c) => `U+${c.codePointAt(0).toString(16).toUpperCase().padStart(4, '0')}`;

// visible shows those characters by their codes.
export const visible = (text) => text.replace(MISLEADING, (c) => `⟨${codePoint(c)}⟩`);

// h describes an element, as in h('a.button', {href}, 'text'). Besides attributes
// and on* handlers, props takes key, value, checked, vars (CSS custom
// properties) and mounted (called with the new element).
export function h(selector, ...children) {
  const [tag, ...classes] = selector.split('.');
  const props = children[0]?.constructor === Object ? children.shift() : {};
  props.class = [...classes, props.class].filter(Boolean).join(' ') || null;
  return new Described(tag, props, children);
}

// memo calls build only when dependency is not the value that it last was.
export function memo(key, dependency, build) {
  return Object.assign(new Described(null, { key }, []), { dependency, build });
}

class Described {
  constructor(tag, props, children) {
    Object.assign(this, { tag, props, children });
  }
}

// paint makes parent's children match the description.
export function paint(parent, ...children) {
  const old = new Map([...parent.childNodes].map((node) => [painted.get(node)?.key, node]));
  const next = [];
  children.flat(Infinity).forEach((child, position) => {
    if (child === null || child === undefined || child === false || child === '') return;
    const key = child.props?.key === undefined ? position : `:${child.props.key}`;
    const node = child instanceof Described ? element(parent, old.get(key), child) : text(old.get(key), child);
    painted.get(node).key = key;
    old.delete(key);
    next.push(node);
  });
  const kept = new Set(next);
  for (const node of [...parent.childNodes]) if (!kept.has(node)) node.remove();
  let cursor = parent.firstChild;
  for (const node of next) {
    if (node === cursor) cursor = cursor.nextSibling;
    else parent.insertBefore(node, cursor);
  }
}

function text(old, value) {
  if (old?.nodeType === Node.TEXT_NODE && painted.get(old).value === value) return old;
  const node = document.createTextNode(visible(String(value)));
  painted.set(node, { value });
  return node;
}

function element(parent, old, { build, dependency, ...described }) {
  if (build && old && painted.get(old).dependency === dependency) return old;
  const { tag, props, children } = build ? build() : described;
  const inSVG = tag === 'svg' || parent.namespaceURI === SVG;
  const node = old?.localName === tag ? old : inSVG ? document.createElementNS(SVG, tag) : document.createElement(tag);
  const before = painted.get(node)?.props ?? {};
  painted.set(node, { props, dependency });
  paint(node, children); // first, since a select's value needs its options
  for (const name of Object.keys({ ...before, ...props })) {
    if (props[name] !== before[name] || name === 'value') setProp(node, name, props[name]);
  }
  if (node !== old && props.mounted) queueMicrotask(() => props.mounted(node));
  return node;
}

function setProp(node, name, value) {
  if (name === 'key' || name === 'mounted') return;
  if (name === 'vars') {
    for (const [variable, setting] of Object.entries(value ?? {})) node.style.setProperty(`--${variable}`, setting);
  } else if (name === 'value') {
    if (node.value !== value || node.localName === 'option') node.value = value ?? '';
  } else if (name === 'checked' || name.startsWith('on')) {
    node[name] = value ?? null;
  } else if (value === null || value === undefined || (value === false && !name.startsWith('aria-'))) {
    node.removeAttribute(name);
  } else {
    node.setAttribute(name, value === true && !name.startsWith('aria-') ? '' : value);
  }
}
