// Requests that wait for a person: their own view, and the dock under all others.

import { post } from '../api.js';
import { h, memo } from '../dom.js';
import { actionButton } from '../feedback.js';
import { callerName, span } from '../format.js';
import { badge, card, empty, exact, pageHead, table, whenLoaded } from '../parts.js';
import { approvals, can, repaint, teams } from '../state.js';
import { avatar } from '../team.js';
import { answersOf, questions } from './questions.js';
import { hidesCharacters, review, textsOf, warnings } from './review.js';

// A request that has just appeared or moved can't be allowed for this long, so
// that a click meant for something else never lands on it.
const SETTLE = 700;

let arrangement = [];

// settled takes the requests on show, top first. It returns a test of whether one
// of them has stayed in its place long enough to be allowed.
function settled(shown) {
  let moved = false;
  arrangement = shown.map(({ id }, i) => {
    moved ||= arrangement[i]?.id !== id || arrangement[i].where !== location.hash;
    return moved ? { id, where: location.hash, since: Date.now() } : arrangement[i];
  });
  if (moved) setTimeout(repaint, SETTLE);
  return (request) => Date.now() - arrangement.find(({ id }) => id === request.id).since >= SETTLE;
}

export const approvalsView = () => ({
  render: () => [
    pageHead('Approvals', 'What a Claude may do only if you agree. A request that nobody answers is denied.'),
    whenLoaded(approvals, (list) => {
      const isSettled = settled(list);
      if (list.length === 0) {
        return h('div.card', empty('approvals', 'Nothing is waiting on you', 'A request shows up here, and at the foot of every other view. From a terminal:', 'iris approvals list'));
      }
      return list.map((request) => h('article.card.approval', { key: request.id }, heading(request), body(request), h('footer', grounds(request), answers(request, isSettled(request)))));
    }),
    allowedRules(),
  ],
});

// allowedRules lists what "Always" has allowed, each with a button that takes it back.
function allowedRules() {
  const rows = teams().flatMap(({ name, alwaysAllowed = [] }) => alwaysAllowed.map(({ caller, rule }) => ({
    key: `${name} ${caller} ${rule}`,
    cells: [name, callerName(caller), h('span.exact', exact(rule)), actionButton({
      operation: 'approval_forget', on: `${name} ${rule}`, label: 'Take back', run: () => post('/api/approvals/forget', { team: name, rule }),
    })],
  })));
  return rows.length > 0 && card('Always allowed', null, table('allowed-rules', ['Team', 'Working for', 'Rule', ''], rows));
}

// approvalDock shows the oldest request. It offers Allow only beside the whole of it.
export function approvalDock() {
  const [request, ...others] = approvals.data ?? [];
  if (!request) return null;
  const whole = isShort(request);
  const link = (text, tone) => h('a.button', { href: '#/approvals', class: tone }, text);
  return h('section.approval.dock', { key: request.id, 'aria-label': 'Waiting for approval', role: 'alert' },
    heading(request),
    whole ? body(request) : h('p.mono.clip', exact(textsOf(request)[0].slice(0, 200))),
    !whole && warnings(request.view),
    h('footer', grounds(request), others.length > 0 && link(`${others.length} more`, 'quiet'),
      whole ? answers(request, settled([request])(request))
        : h('div.buttons', denyButton(request), link(isQuestion(request) ? 'Answer it' : 'Review it in full', 'primary'))));
}

const isQuestion = (request) => request.view.kind === 'question';

// isShort reports a request that fits in the dock whole, with its long lines folded.
function isShort(request) {
  const columns = Math.max(20, (Math.min(innerWidth, 1000) - 80) / 8);
  const rows = Math.min(14, (0.55 * innerHeight - (innerWidth > 720 ? 150 : 210)) / 22);
  const text = [...textsOf(request), request.always?.summary ?? ''].join('\n');
  return !isQuestion(request) && request.view.kind !== 'plan' && text.length <= 1000 && !hidesCharacters(request)
    && text.split('\n').reduce((total, line) => total + Math.ceil((line.length + 1) / columns), -2) <= Math.max(rows, 2);
}

// What has been typed or chosen for a request outlives the view, but not the request.
const drafts = new Map();

function draftOf({ id }) {
  for (const old of drafts.keys()) if (!approvals.data.some((request) => request.id === old)) drafts.delete(old);
  if (!drafts.has(id)) drafts.set(id, { reason: '', words: [], chosen: [] });
  return drafts.get(id);
}

const WISHES = { plan: ' has a plan for you to approve', question: ' has a question' };

function heading(request) {
  const left = request.expiresAt - Date.now();
  return h('header', avatar(request.team),
    h('h2', request.team, h('span.muted', WISHES[request.view.kind] ?? ' wants to use '),
      !WISHES[request.view.kind] && h('span.exact', exact(request.tool))),
    request.caller !== 'operator' && badge('plain', `for ${callerName(request.caller)}`),
    h('span.expiry', { 'aria-live': 'off', class: left < 20_000 ? 'bad' : 'muted' }, `${span(left)} left to answer`));
}

const body = (request) => [
  memo('body', request.id, () => review(request)),
  isQuestion(request) && questions(request, draftOf(request), can('approval_answer')),
  request.always && h('p.always', h('span.muted', 'Always allows, in this conversation: '), h('span.exact', exact(request.always.summary))),
];

// grounds puts the daemon's reason, which may name a config key, into plain words.
const grounds = ({ reason, team, view }) => !WISHES[view.kind] && h('p.muted', { title: reason },
  reason === 'grantPermission is ask' ? `${team} asks you before anything that its own settings do not allow.` : `You are asked because ${reason}.`);

const send = (verb, { id }, more) => post(`/api/approvals/${verb}`, { id, ...more }).finally(() => approvals.refresh({ now: true }));

const denyButton = (request) => actionButton({
  operation: 'approval_deny', on: request.id, label: isQuestion(request) ? 'Decline' : 'Deny', symbol: 'cross',
  run: () => send('deny', request, { reason: draftOf(request).reason }),
});

function answers(request, mayAllow) {
  if (!can('approval_allow') && !can('approval_deny')) return h('div.buttons', badge('plain', 'Only an admin can answer'));
  const draft = draftOf(request);
  const button = (verb, props, more) => actionButton({ operation: `approval_${verb}`, on: request.id, disabled: !mayAllow, run: () => send(verb, request, more), ...props });
  if (isQuestion(request)) {
    const given = answersOf(request, draft);
    return h('div.buttons', denyButton(request), button('answer', { label: 'Answer', symbol: 'check', tone: 'primary', disabled: !given.every(Boolean) }, { answers: given, literal: true }));
  }
  return [
    can('approval_deny') && h('input.reason', {
      type: 'text', placeholder: 'A reason, if you deny it', 'aria-label': 'A reason to give Claude, if you deny it',
      value: draft.reason, oninput: ({ target }) => { draft.reason = target.value; },
    }),
    h('div.buttons', denyButton(request),
      button('allow', { label: request.view.kind === 'plan' ? 'Approve' : 'Allow once', symbol: 'check', tone: 'primary' }),
      request.always && button('allow', { label: 'Always', tone: 'always-allow' }, { always: true })),
  ];
}
