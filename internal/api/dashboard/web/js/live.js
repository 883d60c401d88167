// The event stream. It outlasts a sleeping laptop and a restarted daemon.

import { TOKEN, refusals, token } from './api.js';
import { toastError } from './feedback.js';
import { readSession } from './session.js';
import { can, repaint, state } from './state.js';

const LONGEST_WAIT = 10_000;

let interrupt = () => {};
let user; // the identity whose data the page holds

// retryNow cuts short the wait for the next attempt.
export function retryNow() {
  if (state.connection === 'reconnecting') interrupt();
}

const pause = (ms) => new Promise((resolve) => {
  interrupt = resolve;
  if (ms) setTimeout(resolve, ms);
});

const mayWatch = () => can('events') && ['status:read', 'cache:read', 'debug:read'].some((p) => state.session.permissions.includes(p));

// stayConnected hands each event to hear, for as long as the page is open. A
// "ready" event means that events were missed, and all must be read again.
export async function stayConnected(hear) {
  addEventListener('online', retryNow);
  document.addEventListener('visibilitychange', retryNow);
  addEventListener('storage', (event) => event.key === TOKEN && interrupt());
  refusals.addEventListener('unauthenticated', () => state.session.signedIn && interrupt());
  for (let wait = 250; ; wait = Math.min(2 * wait, LONGEST_WAIT)) {
    const used = token();
    const session = await readSession().catch(() => null);
    if (used !== token()) continue; // another tab has just signed in
    if (session) {
      adopt(session);
      const began = Date.now();
      if (!session.signedIn) await pause();
      else await (mayWatch() ? listen(hear) : goWithout(hear));
      if (Date.now() - began > LONGEST_WAIT) wait = 250;
    }
    state.connection = 'reconnecting';
    repaint();
    await pause(wait);
  }
}

// adopt lets a page whose session ended carry on, with its drafts, once the same
// user signs in from any tab. Another user never sees what the page had loaded.
function adopt(session) {
  if (session.signedIn) {
    user ??= session.identity;
    if (user !== session.identity) {
      location.reload();
      return;
    }
    if (state.signInError && !state.session) toastError(state.signInError); // a bad link, but a good session
    state.signInError = null;
  } else if (user) {
    state.signInError ??= new Error('your session has ended');
    document.getElementById('dialog').close();
  }
  state.session = session;
  repaint();
}

function goWithout(hear) {
  state.connection = 'none';
  hear({ type: 'ready' });
  return pause();
}

function listen(hear) {
  const socket = new WebSocket(`${location.origin.replace('http', 'ws')}/api/events`, ['iris', token()]);
  interrupt = () => socket.close();
  socket.onmessage = ({ data }) => {
    const event = JSON.parse(data);
    if (event.type === 'ready') {
      state.connection = 'live';
      repaint();
    }
    hear(event);
  };
  return new Promise((resolve) => {
    socket.onclose = resolve;
  });
}
