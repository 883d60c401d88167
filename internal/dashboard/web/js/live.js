// The event stream. It outlasts a sleeping laptop and a busy daemon, and ends
// only with the session.

import { refusals, token } from './api.js';
import { readSession } from './session.js';
import { can, repaint, state } from './state.js';

const LONGEST_WAIT = 10_000;

let interrupt = () => {};

// retryNow cuts short the wait for the next attempt.
export function retryNow() {
  if (state.connection === 'reconnecting') interrupt();
}

const pause = (ms) => new Promise((resolve) => {
  interrupt = resolve;
  if (ms) setTimeout(resolve, ms);
});

const mayWatch = () => can('events') && ['status:read', 'cache:read', 'debug:read'].some((p) => state.session.permissions.includes(p));

// stayConnected hands each event to hear, and returns once there is no session.
// A "ready" event means that events were missed, and all must be read again.
export async function stayConnected(hear) {
  addEventListener('online', retryNow);
  document.addEventListener('visibilitychange', retryNow);
  refusals.addEventListener('unauthenticated', () => interrupt());
  for (let wait = 250; ; wait = Math.min(2 * wait, LONGEST_WAIT)) {
    const session = await readSession().catch(() => null);
    if (session) {
      // What one user has read must not be left on show for the next.
      if (state.session && session.signedIn && session.identity !== state.session.identity) location.reload();
      state.session = session;
      if (!session.signedIn) return;
      repaint();
      const began = Date.now();
      await (mayWatch() ? listen(hear) : goWithout(hear));
      if (Date.now() - began > LONGEST_WAIT) wait = 250;
    }
    state.connection = 'reconnecting';
    repaint();
    await pause(wait);
  }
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
