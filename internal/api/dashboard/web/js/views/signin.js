// The page for somebody with no session.

import { h } from '../dom.js';
import { act, isRunning } from '../feedback.js';
import { sentence } from '../format.js';
import { command, notice } from '../parts.js';
import { signInWithProvider } from '../session.js';
import { state } from '../state.js';

export function signIn() {
  const { session, signInError: error, connection } = state;
  if (!session && connection === 'connecting') return null;
  return h('main.sign-in', { key: 'sign-in' }, h('div.card',
    h('img', { src: '/icon.svg', alt: '', width: 44, height: 44 }),
    h('h1', 'Sign in to iris'),
    !session && notice('warn', 'Reconnecting to the daemon…'),
    error && notice('warn', `${sentence(error.message)}.`),
    session?.provider && [
      h('button.primary', { id: 'provider', 'aria-busy': isRunning('provider'), onclick: () => act('provider', signInWithProvider) }, 'Continue with single sign-on'),
      h('p.or', 'or'),
    ],
    h('p.muted', 'Run this where the daemon runs. It opens a link that signs you in once.'),
    command('iris dashboard')));
}
