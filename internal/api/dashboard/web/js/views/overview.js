// Every team at a glance.

import { get } from '../api.js';
import { h } from '../dom.js';
import { showDialog } from '../feedback.js';
import { ago, count, dollars, number, sentence, sum } from '../format.js';
import { icon } from '../icons.js';
import { addTeamButton, card, noTeams, notice, pageHead, table, whenLoaded } from '../parts.js';
import { Resource, approvals, isTeamCall, repaint, status } from '../state.js';
import { avatar, hostOf, keyAge, rateBudget, stateBadge, stateOf, teamLink, tunnel } from '../team.js';
import { activityChart } from './chart.js';
import { callGraph, isDenial } from './graph.js';

const TONES = { critical: 'bad', warning: 'warn' };
const SEVERITIES = ['critical', 'warning', 'info'];
const WARNINGS_SHOWN = 3;
const DENIALS_KEPT = 200;

export function overviewView() {
  const chart = activityChart();
  const denials = new Resource('audit_query', async () => {
    const page = await get('/api/audit', { event: 'reverse_mcp_call', result: 'failure', since: '1h', limit: DENIALS_KEPT });
    return page.entries.filter(isDenial);
  });
  return {
    refresh() {
      chart.refresh();
      denials.refresh();
    },
    hear(event) {
      if (isTeamCall(event) || event.type === 'message') chart.refresh();
      if (isTeamCall(event) && isDenial(event.data)) {
        denials.data = [event.data, ...denials.data ?? []].slice(0, DENIALS_KEPT);
        repaint();
      }
    },
    render: () => [
      pageHead('Overview', null, status.data && healthButton(status.data.health), status.data?.teams.length > 0 && addTeamButton()),
      whenLoaded(status, ({ teams, health, ...rest }) => [
        warnings(health),
        teams.length === 0 ? h('div.card', { key: 'none' }, noTeams()) : [
          totals(teams, rest),
          h('div.pair', { key: 'pair' }, callGraph(teams, denials.data ?? []), chart.render()),
          teamTable(teams),
        ],
      ]),
    ],
  };
}

function finding({ severity, team, message, hint }) {
  const about = team && !message.includes(team) ? `${team}: ` : '';
  return notice(TONES[severity] ?? 'info', sentence(about + message), hint);
}

// warnings shows the few most severe findings. healthButton opens all the others.
function warnings(health) {
  const list = bySeverity(health).filter((f) => f.severity in TONES).slice(0, WARNINGS_SHOWN);
  return list.length > 0 && h('section.health', { 'aria-label': 'Health' }, list.map(finding));
}

function healthButton(health) {
  const grave = health.filter((f) => f.severity in TONES).length;
  const news = health.length - grave;
  const label = [grave && count(grave, 'warning'), news && count(news, 'notice')].filter(Boolean).join(', ');
  return [
    grave === 0 && h('span.fact.good', icon('check'), 'Healthy'),
    label && h('button', { id: 'health', onclick: () => showDialog('Health', h('div.health', bySeverity(health).map(finding))) }, icon('info'), label),
  ];
}

const bySeverity = (health) => health.toSorted((a, b) => SEVERITIES.indexOf(a.severity) - SEVERITIES.indexOf(b.severity));

function totals(teams, { pool, pendingApprovals }) {
  const tile = (label, value, note, tone) => h('div.tile', { class: tone }, h('dt', label), h('dd', h('strong', value), h('span.muted', note)));
  const waiting = approvals.data?.length ?? pendingApprovals;
  const queued = sum(teams, (t) => t.queued);
  return h('dl.tiles.card', { key: 'totals' },
    tile('Teams awake', `${teams.filter((t) => t.status === 'awake').length} of ${teams.length}`, `${pool.activeProcesses} of ${pool.maxProcesses} processes`),
    tile('Working now', number(sum(teams, (t) => t.busy)), queued ? `${number(queued)} queued` : 'nothing queued'),
    tile('Waiting on you', number(waiting), waiting === 1 ? 'approval' : 'approvals', waiting ? 'warn' : null),
    tile('Spent', dollars(sum(teams, (t) => t.usage.costUsd)), count(sum(teams, (t) => t.usage.messages), 'message')));
}

function teamTable(teams) {
  const row = (team) => ({
    key: team.name,
    'data-team': team.name,
    cells: [
      h('div.team', avatar(team.name), teamLink(team.name), h('span.muted.clip', { title: team.config.description }, team.config.description)),
      h('span', { class: team.config.remote ? 'mono' : 'muted', title: team.config.path }, hostOf(team)),
      h('span', { title: team.reason || (team.lastActivity && `Active ${ago(team.lastActivity)}`) }, stateBadge(stateOf(team))),
      tunnel(team),
      keyAge(team),
      rateBudget(team),
      h('span', { class: team.queued ? null : 'muted' }, team.queued),
      h('span', { title: `${number(team.usage.inputTokens)} tokens in, ${number(team.usage.outputTokens)} out` }, dollars(team.usage.costUsd)),
    ],
  });
  return card('Teams', null, table('team-table', ['Team', 'Host', 'State', 'Tunnel', 'Key age', 'Rate budget', 'Queue', 'Cost'], teams.map(row)));
}
