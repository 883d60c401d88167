// Signing in and out.

import { forgetToken, get, request } from './api.js';
import { state } from './state.js';

const TICKET = 'iris.ticket';

export const hasLink = () => location.hash.startsWith('#link=');

// arrive spends the link or the provider's code that the page was opened with,
// after taking it out of the address bar and the tab's history.
export async function arrive() {
  if (document.prerendering) {
    await new Promise((resolve) => document.addEventListener('prerenderingchange', resolve, { once: true }));
  }
  const [path, headers] = credentials();
  const sentHere = location.hash === '#login'; // from another of the dashboard's addresses
  if (!path && !sentHere) return;
  history.replaceState(null, '', '/');
  try {
    await (sentHere ? signInWithProvider() : request('POST', path, { headers }));
  } catch (error) {
    state.signInError = error;
  }
}

function credentials() {
  if (hasLink()) return ['/auth/link', { 'X-Iris-Link': location.hash.slice('#link='.length) }];
  if (location.pathname !== '/auth/callback') return [];
  const answer = new URLSearchParams(location.search);
  const ticket = sessionStorage.getItem(TICKET) ?? '';
  sessionStorage.removeItem(TICKET);
  return ['/auth/finish', { 'X-Iris-Ticket': ticket, 'X-Iris-State': answer.get('state') ?? '', 'X-Iris-Code': answer.get('code') ?? '' }];
}

// readSession throws if the daemon does not say whether the user is signed in.
export async function readSession() {
  try {
    return await get('/auth/session');
  } catch (error) {
    if (error.status !== 401) throw error;
    state.signInError = error; // a login at a provider that is no longer accepted
    return { signedIn: false, provider: true };
  }
}

export async function signInWithProvider() {
  const { url, ticket } = await (await request('POST', '/auth/begin')).json();
  sessionStorage.setItem(TICKET, ticket);
  location.assign(url);
}

export async function signOut() {
  await request('POST', '/auth/logout');
  forgetToken();
  location.replace('/');
}
