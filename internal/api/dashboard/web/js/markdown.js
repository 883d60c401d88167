// Claude's Markdown. The daemon parses it into a tree that holds only text and
// http(s) addresses, the same tree that a terminal gets; this draws the tree.

import { post } from './api.js';
import { h, memo, paint, visible } from './dom.js';
import { copyButton } from './parts.js';
import { can, repaint } from './state.js';

const LONGEST = 256 * 1024; // the daemon parses no longer text
const TEXTS_PER_REQUEST = 100;

// markdown shows a text as it was written until its tree arrives, or if none does.
export const markdown = (text, tone) => memo(text, text, () => h('div.markdown',
  { class: tone, mounted: (node) => request(node, visible(text)) }, h('p', text)));

const waiting = [];
let asking = false;

function request(node, text) {
  if (text.length > LONGEST || !can('markdown_parse')) return;
  waiting.push({ node, text });
  if (!asking) queueMicrotask(ask); // by then, the rest of this paint is waiting too
  asking = true;
}

async function ask() {
  while (waiting.length > 0) {
    const batch = [];
    for (let size = 0; waiting.length > 0 && size < LONGEST && batch.length < TEXTS_PER_REQUEST; size += batch.at(-1).text.length) {
      batch.push(waiting.pop()); // the latest first, since that is where the reader is
    }
    const { trees = [] } = await post('/api/markdown', { texts: batch.map(({ text }) => text) }).catch(() => ({}));
    trees.forEach((tree, i) => paint(batch[i].node, tree.map(draw)));
    repaint(); // so that a transcript can scroll to its new end
  }
  asking = false;
}

const TAGS = {
  paragraph: 'p', verbatim: 'p', quote: 'blockquote', rule: 'hr', emphasis: 'em', strong: 'strong', struck: 's', code: 'code',
};

const inside = (node) => node.text ?? node.children?.map(draw);

function draw(node) {
  switch (node.kind) {
    case 'text': return node.text;
    case 'heading': return h(`h${Math.min(node.level + 2, 6)}`, inside(node)); // the page has the first two levels
    case 'list': return h('ul', { class: node.loose ? 'loose' : null }, inside(node));
    case 'item': return h('li', h('span.marker', node.marker), h('div', inside(node)));
    case 'link': return h('a', { href: node.text, target: '_blank', rel: 'noopener noreferrer' }, node.text);
    case 'codeBlock': return codeBlock(node);
    case 'table': return table(node.children);
    default: return h(TAGS[node.kind] ?? `span.token-${node.kind}`, inside(node));
  }
}

const codeBlock = ({ language, children = [] }) => h('figure.code',
  h('figcaption', h('span.clip', language), copyButton('Copy the code', children.map((token) => token.text ?? '').join(''))),
  h('pre', children.map(draw)));

function table([header, ...rows]) {
  const row = (tag) => ({ children }) => h('tr', children.map((cell) => h(tag, { class: cell.align }, inside(cell))));
  return h('div.scroll', { tabindex: 0 }, h('table', h('thead', row('th')(header)), h('tbody', rows.map(row('td')))));
}
