// How a team is shown, wherever it appears.

import { h } from './dom.js';
import { ago, span } from './format.js';
import { icon } from './icons.js';
import { badge } from './parts.js';
import { approvals, can, teamNamed, teams } from './state.js';

const COLOURS = ['#7c6cf0', '#0e9fb5', '#e0762b', '#d6538e', '#3f9d5a', '#3d84e6', '#b08a12', '#a35bd6'];

export function conversationAddress(team, caller = 'operator') {
  return `#/teams/${encodeURIComponent(team)}${caller === 'operator' ? '' : `/${encodeURIComponent(caller)}`}`;
}

export function avatar(name) {
  if (name === 'operator') return h('span.avatar.you', { 'aria-hidden': true }, icon('person'));
  const team = teamNamed(name);
  const colour = team?.config.color || COLOURS[Math.max(0, teams().indexOf(team)) % COLOURS.length];
  return h('span.avatar', { vars: { colour }, 'aria-hidden': true }, name.replace(/^team-(?=.)/, '')[0].toUpperCase());
}

export const teamLink = (name) => (can('session_report') ? h('a', { href: conversationAddress(name) }, name) : h('span', name));

// hostOf gives the destination of an SSH command line, without its options.
export function hostOf(team) {
  const words = team.config.remote?.split(/\s+/) ?? ['this machine'];
  return words.findLast((word, i) => !word.startsWith('-') && !/^-[FpilJo]$/.test(words[i - 1] ?? '')) ?? words.at(-1);
}

const STATES = {
  waiting: ['warn', 'Needs you'],
  busy: ['accent pulse', 'Working'],
  waking: ['accent pulse', 'Waking'],
  idle: ['good', 'Awake'],
  opened: ['accent', 'In a terminal'],
  stopping: ['plain', 'Stopping'],
  asleep: ['plain', 'Asleep'],
  offline: ['bad', 'Offline'],
};

export const stateBadge = (name) => badge(`dot ${STATES[name][0]}`, STATES[name][1]);

export const stateDot = (name) => h('span.state-dot', { class: STATES[name][0], role: 'img', 'aria-label': STATES[name][1], title: STATES[name][1] });

export function stateOf(team) {
  if (approvals.data?.some((request) => request.team === team.name)) return 'waiting';
  if (team.busy) return 'busy';
  if (team.conversations.some((c) => c.state === 'opened')) return 'opened';
  if (team.status === 'awake') return 'idle';
  return team.conversations.some((c) => c.state === 'waking') ? 'waking' : team.status;
}

export function tunnel(team) {
  const fact = (tone, symbol, text, title) => h('span.fact', { class: tone, title }, symbol && icon(symbol), text);
  if (team.tunnelKilled) return fact('bad', 'cross', 'Killed', `It stays down until an admin ${team.lockedDown ? 'lifts the lockdown' : 'wakes or enables the team'}.`);
  if (team.door === 'disabled') return fact('bad', 'lock', 'Disabled', 'The team may not call back.');
  if (team.door === 'none') return fact('muted', null, 'None', 'Reverse MCP is off for this team.');
  if (team.door === 'closed') return fact('muted', null, 'Closed', 'It opens when the team wakes.');
  if (!team.config.remote) return fact('muted', null, 'Local', `No tunnel is needed: 127.0.0.1:${team.doorPort}`);
  return fact('good', 'access', 'Verified', `The forward listens on loopback only: 127.0.0.1:${team.doorPort}`);
}

export function keyAge(team) {
  if (team.revoked) return h('span.fact.bad', icon('cross'), 'Revoked');
  if (!team.key) return h('span.muted', 'No key');
  const { issuedAt, expiresAt } = team.key;
  const title = `Issued ${ago(issuedAt)}; ${expiresAt ? `rotates in ${span(expiresAt - Date.now())}` : 'never rotates'}`;
  return h('span', { title }, Date.now() - issuedAt < 60_000 ? 'New' : span(Date.now() - issuedAt));
}

export const isBlocked = ({ rateLimit }) => Math.max(rateLimit.blockedUntil ?? 0, rateLimit.breakerUntil ?? 0) > Date.now();

export function rateBudget(team) {
  const { limit, remaining, resetAt, blockedUntil, breakerUntil } = team.rateLimit;
  const lasting = (until, label) => h('span', { title: `For another ${span(until - Date.now())}` }, label);
  if (breakerUntil > Date.now()) return lasting(breakerUntil, badge('bad', 'Breaker open'));
  if (blockedUntil > Date.now()) return lasting(blockedUntil, badge('warn', 'Blocked'));
  if (team.door === 'none') return h('span.muted', '–');
  const left = resetAt < Date.now() ? limit : remaining;
  return h('span.budget', { title: `${left} of ${limit} calls left in this window` },
    h('span.meter', { class: left < limit / 4 ? 'warn' : null, vars: { share: left / limit } }), `${left}/${limit}`);
}
