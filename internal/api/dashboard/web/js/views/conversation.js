// One caller's conversation with one team.

import { get, post } from '../api.js';
import { h } from '../dom.js';
import { act, actionButton, isRunning } from '../feedback.js';
import { callerName, clock, count, sentence } from '../format.js';
import { icon } from '../icons.js';
import { badge, empty, exact, noTeams, notice, whenLoaded } from '../parts.js';
import { Resource, approvals, can, repaint, state, status, teamNamed, teams } from '../state.js';
import { avatar, conversationAddress, hostOf, stateBadge, stateDot, stateOf } from '../team.js';
import { changesTab } from './changes.js';
import { attachButton, chosenList, sendWithFiles, takesFiles } from './files.js';
import { exchange } from './transcript.js';

const FEW = 20;
const MOST = 100;
const STEPS_PER_REPORT = 500; // the report is bounded, so reading it again bounds the page

const drafts = new Map(); // by team, so that looking elsewhere loses nothing

const jobOf = (caller) => /^operator\/([^>\s]+)$/.exec(caller)?.[1];

// ownName is what the user's own conversation is sent to, TEAM or TEAM/JOB. Another's has none.
const ownName = (team, caller) => (caller === 'operator' ? team : jobOf(caller) && `${team}/${jobOf(caller)}`);

export function conversationView([team, caller = 'operator'], search) {
  if (!team) return { render: chooseTeam };
  const changes = search.get('tab') === 'changes' && can('team_diff') ? changesTab(team, caller, jobOf(caller)) : null;
  let limit = FEW;
  let following = true;
  let unfolded = false; // a phone shows the list of conversations and the buttons only on request
  const fold = () => h('button.quiet.square', {
    id: 'unfold', 'aria-label': 'Other conversations and actions', 'aria-expanded': unfolded, onclick: () => { unfolded = !unfolded; repaint(); },
  }, icon('more'));
  const report = new Resource('session_report', () => get('/api/teams/report', { team, caller, limit }), 300);
  const showMore = () => {
    [limit, following] = [MOST, false];
    report.refresh({ now: true });
  };
  const sent = () => {
    following = true;
    report.refresh({ now: true });
  };
  const onscroll = ({ target }) => {
    following = target.scrollHeight - target.scrollTop - target.clientHeight < 40;
  };
  const stopFollowing = (event) => {
    if (event.target.closest('summary')) following = false;
  };
  return {
    refresh() {
      report.refresh();
      changes?.refresh();
    },
    hear(event) {
      changes?.hear(event);
      if (event.team !== team || event.caller !== caller) return;
      if (event.type === 'activity') addStep(report, event);
      else if (['message', 'conversation', 'followUp'].includes(event.type)) report.refresh();
    },
    render: () => [
      directory(team, caller),
      h('section.conversation', { 'aria-label': 'Conversation', ...(ownName(team, caller) && !changes && takesFiles(ownName(team, caller))) },
        heading(team, caller, report.data, fold()),
        tabs(team, caller, changes),
        changes?.render() ?? h('div.transcript', { onscroll, onclick: stopFollowing, tabindex: 0, role: 'log', 'aria-label': 'Transcript' },
          whenLoaded(report, (data) => transcript(data, caller, limit < MOST && showMore))),
        !changes && composer(team, caller, sent)),
    ],
    painted() {
      const box = document.querySelector('.transcript');
      if (following && box) box.scrollTop = box.scrollHeight;
    },
  };
}

function tabs(team, caller, changes) {
  const tab = (label, search, current) => h('a', { href: conversationAddress(team, caller) + search, 'aria-current': current ? 'page' : null }, label);
  return can('team_diff') && h('nav.tabs', { 'aria-label': team }, tab('Messages', '', !changes), tab('Changes', '?tab=changes', changes));
}

function chooseTeam() {
  if (!can('status')) return empty('teams', 'Name a team in the address', 'Listing them needs the permission status:read. A conversation is at #/teams/NAME.');
  const latest = teams().toSorted((a, b) => (b.lastActivity ?? 0) - (a.lastActivity ?? 0))[0];
  if (latest) location.replace(conversationAddress(latest.name));
  return whenLoaded(status, () => !latest && noTeams());
}

// addStep shows a step as it comes, unless a report has it or is about to.
function addStep(report, { messageId, data: step }) {
  const entries = report.data?.entries ?? [];
  const i = entries.findIndex((entry) => entry.messageId === messageId);
  if (i < 0 || report.loading) {
    report.refresh();
  } else if (!entries[i].messages.some((s) => s.number >= step.number)) {
    const heard = (entries[i].heard ?? 0) + 1;
    entries[i] = { ...entries[i], heard, messages: [...entries[i].messages, step] };
    if (heard >= STEPS_PER_REPORT) report.refresh();
    repaint();
  }
}

function directory(current, caller) {
  const link = (team, from, ...content) => h('a', {
    key: `${team} ${from}`, href: conversationAddress(team, from), class: from === 'operator' ? null : 'guest',
    'aria-current': team === current && from === caller ? 'page' : null,
    mounted: (a) => a.ariaCurrent && a.scrollIntoView({ block: 'nearest', inline: 'nearest' }),
  }, content);
  return h('nav.directory', { 'aria-label': 'Conversations' }, teams().map((team) => [
    link(team.name, 'operator', avatar(team.name), h('span.clip', team.name), stateDot(stateOf(team))),
    team.conversations.filter((c) => c.caller !== 'operator').map((c) => link(team.name, c.caller,
      h('span.clip', { title: `${callerName(c.caller)} → ${team.name}` }, h('span.whose', team.name), c.job ? `/${c.job}` : ` from ${callerName(c.caller)}`), stateDot(c.state))),
  ]));
}

function heading(name, caller, report, fold) {
  const team = teamNamed(name);
  const waiting = approvals.data?.some((request) => request.team === name && request.caller === caller);
  const { reason: trouble, unattendedSince, stopsAt, limitResetsAt } = team?.conversations.find((c) => c.caller === caller) ?? {};
  return h('header',
    h('div.title', avatar(name),
      h('div', h('div.name', h('h1', ownName(name, caller) ?? name), report && stateBadge(waiting ? 'waiting' : report.processState)),
        h('p.muted.clip', [!ownName(name, caller) && `Answering ${callerName(caller)}`, team && hostOf(team), team?.config.description].filter(Boolean).join(' · ')))),
    report && controls(name, caller, report, team),
    fold,
    trouble && notice('bad', sentence(trouble), team.hint),
    unattendedSince && stopsAt && notice('info', `Unattended since ${clock(unattendedSince)}. It stops at its first ${stopsAt}, until its host can be reached again.`),
    unattendedSince && !stopsAt && notice('info', `Working unattended since ${clock(unattendedSince)}. The outcome is collected when its host can be reached again.`),
    limitResetsAt && notice('warn', `It has reached its usage limit, which resets at ${clock(limitResetsAt)}.`),
    report?.tasks && h('ul.tasks', { 'aria-label': 'Background tasks' }, report.tasks.map(liveTask)));
}

/** @type {Record<string, string>} */
const TASK_LABELS = { wakeup: 'Wakeup', cron: 'Schedule', follow_up: 'Follow-up' };

const liveTask = ({ id, type, description, startedAt }) => h('li', { key: id },
  badge('accent dot pulse', TASK_LABELS[type] ?? (type.includes('agent') ? 'Subagent' : 'Command')),
  h('span.clip.mono', exact(description ?? '')), h('span.muted', `since ${clock(startedAt)}`));

function controls(name, caller, report, team) {
  const on = `${name} ${caller}`;
  const own = ownName(name, caller);
  const whole = own ?? name; // a job sleeps alone, and a team with all its conversations
  const others = jobOf(caller) ? [] : team?.conversations.filter((c) => c.caller !== caller) ?? [];
  const unfinished = !report.allComplete || others.some((c) => c.state === 'busy' || c.queued > 0);
  return h('div.buttons',
    own && actionButton({
      operation: 'team_wake', on, label: 'Wake', symbol: 'light', disabled: report.hasProcess,
      run: () => post('/api/teams/wake', { team: own }),
    }),
    actionButton({
      operation: 'team_sleep', on, label: 'Sleep', symbol: 'dark', disabled: !report.hasProcess && others.every((c) => c.state === 'asleep'),
      confirm: unfinished && { title: `Put ${whole} to sleep?`, text: 'It has unfinished messages. This cancels them, whoever sent them.' },
      run: () => post('/api/teams/sleep', { team: whole, force: unfinished }),
    }),
    actionButton({
      operation: 'session_cancel', on, label: 'Cancel', symbol: 'stop', disabled: report.allComplete && !report.tasks,
      run: () => post('/api/teams/cancel', { team: name, caller }),
    }),
    actionButton({
      operation: 'session_compact', on, label: 'Compact', symbol: 'compact', disabled: report.entries.length === 0,
      run: () => post('/api/teams/compact', { toTeam: name, caller }),
    }),
    actionButton({
      operation: 'session_reboot', on, label: 'Reboot', symbol: 'again', disabled: !report.hasSession,
      confirm: { title: `Start afresh with ${whole}?`, text: 'Its Claude forgets this conversation, and unfinished messages are cancelled.' },
      run: () => post('/api/teams/reboot', { toTeam: name, caller }),
    }));
}

function transcript({ team, entries, stats }, caller, showMore) {
  if (entries.length === 0) return empty('teams', 'No messages yet', 'A message wakes the team if it is asleep. From a terminal:', `iris team tell ${ownName(team, caller) ?? team} "Hello"`);
  const earlier = stats.totalEntries - entries.length;
  return [
    earlier > 0 && h('p.earlier.muted', showMore ? h('button', { onclick: showMore }, 'Show earlier messages') : `${count(earlier, 'earlier message')} not shown`),
    entries.map((entry) => exchange(entry, caller, team)),
  ];
}

function composer(name, caller, sent) {
  const team = ownName(name, caller);
  if (!team) {
    return h('p.no-composer.muted', `This is between ${callerName(caller)} and ${name}. `, h('a', { href: conversationAddress(name) }, 'Open your own conversation'));
  }
  if (!can('send_message')) return h('p.no-composer.muted', 'Sending a message needs the permission team:tell.');
  const draft = () => drafts.get(team) ?? '';
  const send = (event) => {
    event.preventDefault();
    const message = draft();
    if (!message.trim()) return;
    act(`send ${team}`, async () => {
      await sendWithFiles(team, message);
      if (draft().startsWith(message)) drafts.set(team, draft().slice(message.length)); // keep what was typed meanwhile
      sent();
    });
  };
  return [chosenList(team), h('form.composer', { onsubmit: send },
    attachButton(team),
    h('textarea', {
      id: 'message', rows: 1, value: draft(), placeholder: `Message ${team}`, 'aria-label': `Message ${team}`, 'data-typing': true,
      oninput: (event) => { drafts.set(team, event.target.value); repaint(); },
      onkeydown: (event) => { if (event.key === 'Enter' && !event.shiftKey && !event.isComposing) send(event); },
    }),
    h('button.primary.square', {
      id: 'send', 'aria-label': 'Send', title: 'Enter sends; Shift+Enter starts a new line',
      disabled: !draft().trim() || isRunning(`send ${team}`) || state.connection === 'reconnecting',
    }, icon('send')))];
}
