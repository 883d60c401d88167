// Dialogs, toasts, and buttons that call the API.

import { h, paint } from './dom.js';
import { sentence } from './format.js';
import { icon } from './icons.js';
import { remedy } from './parts.js';
import { can, repaint, state, status } from './state.js';

// showDialog resolves to whether the user chose the action, if there is one.
export function showDialog(title, body, action) {
  const dialog = document.getElementById('dialog');
  dialog.replaceChildren();
  dialog.returnValue = '';
  paint(dialog, h('h2', { id: 'dialog-title' }, title), body, h('div.buttons',
    h('button', { autofocus: true, onclick: () => dialog.close() }, action ? 'Cancel' : 'Close'),
    action && h('button.destructive', { id: 'confirm', onclick: () => dialog.close('yes') }, action)));
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => resolve(dialog.returnValue === 'yes');
  });
}

const MAX_TOASTS = 4;
let toasts = [];
let serial = 0;

function toast(tone, text, hint) {
  const show = (list) => paint(document.getElementById('toasts'), toasts = list);
  const dismiss = () => show(toasts.filter((other) => other !== item));
  const item = h('div.toast', { key: serial++, class: tone }, icon(tone === 'good' ? 'check' : 'warning'),
    h('div', h('p', text), hint && h('p.muted', remedy(hint))),
    tone !== 'good' && h('button.quiet.square', { 'aria-label': 'Dismiss', onclick: dismiss }, icon('cross')));
  show([...toasts, item].slice(-MAX_TOASTS));
  setTimeout(dismiss, tone === 'good' ? 4000 : 20_000);
}

export const toastError = (error) => toast('bad', sentence(error.message), error.hint);

const running = new Set();

export const isRunning = (id) => running.has(id);

// act runs work, unless work with the same id is still running, and reports its outcome.
export async function act(id, work) {
  if (running.has(id)) return;
  running.add(id);
  repaint();
  try {
    const outcome = await work();
    if (outcome?.message) toast('good', sentence(outcome.message));
    for (const warning of outcome?.warnings ?? []) toast('warn', remedy(warning));
  } catch (error) {
    toastError(error);
  }
  running.delete(id);
  repaint();
}

// actionButton is absent for a user who may not call its operation. confirm, if
// given, holds the title and the text of a question to ask first.
export function actionButton({ operation, on = '', label, symbol, tone, disabled, confirm, run }) {
  const id = `${operation} ${on}`;
  const onclick = async () => {
    if (isRunning(id) || (confirm && !(await showDialog(confirm.title, h('p', confirm.text), label)))) return;
    await act(id, run);
    status.refresh({ now: true });
  };
  return can(operation) && h('button', {
    type: 'button', class: tone, onclick, 'data-operation': operation, 'aria-busy': isRunning(id),
    disabled: Boolean(disabled) || state.connection === 'reconnecting',
  }, symbol && icon(symbol), label);
}
