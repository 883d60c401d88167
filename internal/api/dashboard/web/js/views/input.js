// A tool's input, field by field, with nothing left out.

import { h } from '../dom.js';
import { exact } from '../parts.js';

// The fields that matter most come first.
const ORDER = ['command', 'toTeam', 'file_path', 'old_string', 'new_string', 'content'];
const TONES = new Map([['command', 'main'], ['old_string', 'removed'], ['new_string', 'added'], ['content', 'added']]);

const rank = ([name]) => (ORDER.includes(name) ? ORDER.indexOf(name) : ORDER.length);

// fieldsOf returns [name, text] pairs.
export function fieldsOf(input) {
  const entries = input !== null && typeof input === 'object' && !Array.isArray(input) ? Object.entries(input) : [['input', input]];
  return entries.sort((a, b) => rank(a) - rank(b)).map(([name, value]) => [name, typeof value === 'string' ? value : JSON.stringify(value, null, 2)]);
}

export function toolInput(input) {
  const fields = fieldsOf(input);
  if (fields.length === 0) return h('p.muted', 'It has no input.');
  return h('dl.input', fields.map(([name, text]) => [
    h('dt.exact', exact(name)),
    h('dd', h('pre.exact', { class: TONES.get(name) }, exact(text))),
  ]));
}
