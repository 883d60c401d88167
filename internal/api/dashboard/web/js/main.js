// Starts the page: signs in, follows the address, and passes events to the view.

import { paint } from './dom.js';
import { bindKeys } from './keys.js';
import { stayConnected } from './live.js';
import { forbidden } from './parts.js';
import { currentRoute } from './routes.js';
import { arrive, hasLink } from './session.js';
import { shell } from './shell.js';
import { approvals, can, isTeamCall, paintWith, repaint, state, status } from './state.js';
import { applyTheme } from './theme.js';
import { signIn } from './views/signin.js';

// A view has render, and may have refresh (read everything), hear (an event)
// and painted (the DOM is up to date).
let shown = null;

function open() {
  const { route, params, search } = currentRoute();
  const view = can(route.needs) ? route.view(params, search) : { render: () => forbidden(route) };
  if (state.connection !== 'connecting') view.refresh?.(); // while connecting, the "ready" event does this
  return { route, view, key: params.join('/') };
}

function render() {
  const app = document.getElementById('app');
  if (!state.session?.signedIn) {
    document.title = 'Sign in · iris';
    paint(app, signIn());
    return;
  }
  shown ??= open();
  const waiting = approvals.data?.length;
  document.title = `${waiting ? `(${waiting}) ` : ''}${shown.route.title} · iris`;
  paint(app, shell(shown));
  shown.view.painted?.();
}

function hear(event) {
  const all = event.type === 'ready';
  if (all || event.type === 'approval') approvals.refresh();
  if (all || isTeamCall(event) || ['conversation', 'message', 'changed', 'alert'].includes(event.type)) status.refresh();
  if (all) shown?.view.refresh?.();
  else shown?.view.hear?.(event);
}

function navigate() {
  if (hasLink()) return location.reload();
  shown = null;
  render();
  if (!document.activeElement.closest('nav')) document.querySelector('main')?.focus({ preventScroll: true });
}

applyTheme();
paintWith(render);
addEventListener('hashchange', navigate);
await arrive();
bindKeys();
setInterval(() => document.hidden || repaint(), 1000); // for ages and countdowns; it asks nothing of the daemon
stayConnected(hear);
