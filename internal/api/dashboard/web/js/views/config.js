// The config file, as written. The daemon masks its secrets and validates it.

import { get, post } from '../api.js';
import { h } from '../dom.js';
import { actionButton } from '../feedback.js';
import { sentence } from '../format.js';
import { badge, notice, pageHead, whenLoaded } from '../parts.js';
import { Resource, repaint } from '../state.js';

// An edit outlives the view, so that answering an approval doesn't lose it.
let edit = null; // {text, revision}: the text as typed, and the revision that it began from
let verdict = null;

const file = new Resource('config_read', () => get('/api/config'), 0);

addEventListener('beforeunload', (event) => edit && event.preventDefault());

export const configView = () => ({
  refresh: () => file.refresh(),
  hear: (event) => event.type === 'changed' && !edit && file.refresh(),
  render: () => [h('div.stack.pinned', heading(), verdict && outcome(verdict)), whenLoaded(file, editor)],
});

const heading = () => pageHead('Config', ['Variables stay unexpanded, and a secret shows as ', h('code', '<iris-secret-…>'), ', which keeps its value.'],
  actionButton({
    operation: 'config_read', label: 'Discard', disabled: !edit, run: discard,
    confirm: { title: 'Discard your changes?', text: 'The editor goes back to what is in the file now.' },
  }),
  actionButton({ operation: 'config_save', on: 'check', label: 'Validate', disabled: !file.data, run: () => submit(true) }),
  actionButton({ operation: 'config_save', on: 'save', label: 'Save', tone: 'primary', disabled: !edit, run: () => submit(false) }));

async function discard() {
  [edit, verdict] = [null, null];
  await file.refresh();
}

async function submit(dryRun) {
  const submitted = edit ?? file.data;
  try {
    verdict = await post('/api/config', { text: submitted.text, revision: submitted.revision, dryRun });
  } catch (error) {
    verdict = { error, dryRun, line: Number(/^[^\s:]+:(\d+):/.exec(error.message)?.[1]) };
    return;
  }
  if (dryRun) return;
  file.data = await file.load();
  edit = edit === submitted ? null : edit && { ...edit, revision: file.data.revision };
}

function outcome({ error, dryRun, line, message, warnings = [] }) {
  const goToLine = line > 0 && h('button', { onclick: () => select(line) }, `Go to line ${line}`);
  return h('div.stack', { id: 'verdict', role: 'status' }, error
    ? notice('bad', [!dryRun && h('strong', 'Not saved. '), sentence(error.message)], error.hint, goToLine)
    : [notice('good', `${sentence(message)}.`), warnings.map((warning) => notice('warn', sentence(warning)))]);
}

function select(line) {
  const box = document.getElementById('config');
  const lines = box.value.split('\n');
  const start = lines.slice(0, line - 1).reduce((offset, text) => offset + text.length + 1, 0);
  box.focus({ preventScroll: true });
  box.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  document.querySelector('.gutter .wrong')?.scrollIntoView({ block: 'center' });
}

function editor({ path, text: saved, revision }) {
  const text = edit?.text ?? saved.replaceAll('\r\n', '\n');
  const lines = text.split('\n');
  const oninput = ({ target }) => {
    edit = { text: target.value, revision: edit?.revision ?? revision };
    if (!verdict?.error) verdict = null;
    repaint();
  };
  return h('section.card',
    h('header', h('span.mono.clip', path), edit && badge('warn dot', 'Unsaved changes')),
    h('div.editor',
      h('div.gutter', { 'aria-hidden': true }, lines.map((_, i) => h('span', { class: i + 1 === verdict?.line ? 'wrong' : null }, i + 1))),
      h('textarea', {
        id: 'config', value: text, rows: Math.max(16, lines.length + 1), wrap: 'off', spellcheck: 'false', autocapitalize: 'off', oninput,
        'aria-label': 'The config file', 'data-typing': true, placeholder: 'teams:\n  my-app:\n    path: ~/src/my-app',
      })));
}
