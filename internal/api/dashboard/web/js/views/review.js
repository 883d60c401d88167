// What a request would do, in the arrangement that the daemon gives every client.

import { h } from '../dom.js';
import { markdown } from '../markdown.js';
import { exact, hasUnseen, notice } from '../parts.js';

const MOST_ROWS = 2000; // a longer text is one block, since a row for each line would stall the page

function linkWarning({ realPath, linksUnchecked }) {
  if (realPath) return `Through a link, this lands in ${realPath}`;
  return linksUnchecked && 'iris could not check whether a link leads elsewhere.';
}

// warningsOf lists what iris itself has to say of a write or an edit.
const warningsOf = (view) => [linkWarning(view), view.loss, view.diffWithheld && 'Only an admin sees the old text.'].filter(Boolean);

export const warnings = (view) => warningsOf(view).map((text) => h('p.loss', exact(text)));

// textsOf lists every text of a request that is shown.
export const textsOf = ({ tool, note, view, view: { path, text, diff, questions = [], fields = [] } }) => [
  path, diff ?? text, ...warningsOf(view), ...questions.flatMap(({ question, options = [] }) => [question, ...options.flatMap((o) => [o.label, o.description, o.preview])]),
  ...fields.map(({ name, value }) => `${name} ${value}`), note, tool,
].filter(Boolean);

// U+FE0F is part of many emoji, so it does not count as hidden in a plan or a question.
export const hidesCharacters = (request) => textsOf(request)
  .some((text) => hasUnseen(['plan', 'question'].includes(request.view.kind) ? text.replaceAll('\ufe0f', '') : text));

// review shows all of a request but its questions, which come with their controls.
export function review(request) {
  const { view: { kind, path, text = '', diff, fields = [] }, note } = request;
  const hides = hidesCharacters(request);
  return h('div.stack',
    hides && notice('bad', 'This request holds characters that would not show. Each is marked with its code.'),
    warnings(request.view),
    kind === 'edit' && change(path, text.split('\n')),
    diff && change(path, diff.split('\n')),
    kind === 'write' && !diff && change(path, text === '' ? [] : text.replace(/\n$/, '').split('\n').map((line) => `+${line}`)),
    kind === 'command' && h('pre.exact.main.typed', exact(text)),
    kind === 'plan' && (hides ? h('pre.exact', exact(text)) : markdown(text, 'plan')),
    fields.length > 0 && h('dl.input', fields.map(({ name, value }) => [h('dt.exact', exact(name)), h('dd', h('pre.exact', exact(value)))])),
    kind === 'other' && fields.length === 0 && h('p.muted', 'It has no input.'),
    note && h('p.note', h('span.muted', 'In its own words: '), exact(note)));
}

const TAGS = { '+': 'ins', '-': 'del' };

function row(line) {
  if (line === '@') return h('div.row.gap', h('span.mark', '⋯'));
  const text = line.slice(1);
  let end = text.length;
  while (TAGS[line[0]] && end > 0 && ' \t'.includes(text[end - 1])) end--;
  return h(`${TAGS[line[0]] ?? 'div'}.row`, h('span.mark', line[0]),
    h('span.exact', exact(text.slice(0, end)), end < text.length && h('span.trailing', text.slice(end))));
}

const change = (path = '', lines) => h('figure.change',
  h('figcaption.exact', exact(path)),
  lines.length === 0 && h('p.muted', 'An empty file'),
  lines.length > MOST_ROWS ? h('pre.exact', exact(lines.join('\n'))) : lines.map(row));
