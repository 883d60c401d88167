// Keyboard shortcuts. None of them acts on a team or answers an approval.

import { h } from './dom.js';
import { showDialog } from './feedback.js';
import { allowedRoutes } from './routes.js';
import { state } from './state.js';
import { switchTheme } from './theme.js';

export function bindKeys() {
  let previous = '';
  addEventListener('keydown', (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || !state.session?.signedIn || event.target.closest('dialog')) return;
    if (event.target.matches('input, textarea, select')) {
      if (event.key === 'Escape') document.querySelector('main').focus();
      return;
    }
    const route = previous === 'g' && allowedRoutes().find((r) => r.key === event.key);
    previous = event.key;
    if (route) location.hash = `#/${route.name}`;
    else if (event.key === '/') document.querySelector('[data-typing]')?.focus();
    else if (event.key === 't') switchTheme();
    else if (event.key === '?') showKeys();
    else return;
    event.preventDefault();
  });
}

export function showKeys() {
  const row = (label, ...keys) => h('div', h('dt', label), h('dd', keys.map((key) => h('kbd', key))));
  showDialog('Keyboard shortcuts', h('dl.shortcuts',
    allowedRoutes().map((route) => row(route.title, 'g', route.key)),
    row('Go to the message box or filter', '/'),
    row('Leave a text box', 'Esc'),
    row('Light or dark', 't'),
    row('This list', '?')));
}
