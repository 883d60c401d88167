// Who is calling whom: callers on the left, the teams that answer on the right.

import { h } from '../dom.js';
import { callerName, count } from '../format.js';
import { card, empty } from '../parts.js';
import { can } from '../state.js';
import { avatar, conversationAddress } from '../team.js';

const MAX_EDGES = 24;
const DENIAL_SHOWN_FOR = 3_600_000;
const KINDS = ['earlier', 'denied', 'active']; // in the order of painting

export const isDenial = (entry) => entry.event === 'reverse_mcp_call' && !entry.authorized && Boolean(entry.targetTeam);

function edgesOf(teams, denials) {
  const edges = new Map();
  const add = (from, to, kind, n, time) => {
    const key = `${from} ${to} ${kind === 'denied'}`;
    const edge = edges.get(key) ?? { key, from, to, kind, n: 0, time };
    edges.set(key, { ...edge, kind: kind === 'active' ? kind : edge.kind, n: edge.n + n, time: Math.max(edge.time, time) });
  };
  for (const team of teams) {
    for (const c of team.conversations) {
      const active = c.state === 'busy' || c.queued > 0;
      if (active || c.messageCount) add(c.job ? 'operator' : c.caller.split('>').at(-1), team.name, active ? 'active' : 'earlier', c.messageCount, active ? Infinity : c.lastActivity ?? 0);
    }
  }
  const known = new Set(teams.map((team) => team.name));
  for (const { sourceTeam, targetTeam, timestamp, count: n } of denials) {
    const time = Date.parse(timestamp);
    if (known.has(sourceTeam) && known.has(targetTeam) && Date.now() - time < DENIAL_SHOWN_FOR) add(sourceTeam, targetTeam, 'denied', n, time);
  }
  return [...edges.values()].sort((a, b) => b.time - a.time || a.key.localeCompare(b.key));
}

export function callGraph(teams, denials) {
  const all = edgesOf(teams, denials);
  const title = 'Who is calling whom';
  if (all.length === 0) return card(title, null, empty('teams', 'No calls yet', null, `iris team tell ${teams[0].name} "Hello"`));

  const edges = all.slice(0, MAX_EDGES).sort((a, b) => KINDS.indexOf(a.kind) - KINDS.indexOf(b.kind) || a.key.localeCompare(b.key));
  const names = ['operator', ...teams.map((team) => team.name)];
  const [callers, answerers] = ['from', 'to'].map((end) => names.filter((name) => edges.some((edge) => edge[end] === name)));
  const height = (column, name) => ((column.indexOf(name) + 0.5) / column.length) * 100;
  const words = (edge) => `${callerName(edge.from)} → ${edge.to}: ${edge.kind === 'denied' ? count(edge.n, 'denial') : count(edge.n, 'message')}${edge.kind === 'active' ? ', calling now' : ''}`;
  const line = (edge) => {
    const [a, b] = [height(callers, edge.from), height(answerers, edge.to)];
    return h('path', { key: edge.key, class: edge.kind, 'data-edge': `${edge.from}>${edge.to}`, d: `M0 ${a}C50 ${a} 50 ${b} 100 ${b}` }, h('title', words(edge)));
  };
  const column = (list, end) => h('div.nodes', { class: end }, list.map((name) => {
    const href = name !== 'operator' && can('session_report') ? conversationAddress(name) : null;
    const active = edges.some((edge) => edge[end] === name && edge.kind === 'active');
    return h('a.node', { key: name, href, class: active ? 'active' : null }, avatar(name), h('span.clip', callerName(name)));
  }));
  return card(title, all.length > MAX_EDGES && h('span.muted', `latest ${MAX_EDGES} of ${all.length}`), h('div.chart',
    h('div.graph', column(callers, 'from'),
      h('div.edges', h('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none', role: 'img', 'aria-label': edges.map(words).join('; ') }, edges.map(line))),
      column(answerers, 'to')),
    h('p.legend.lines', h('span.allowed', 'calling now'), h('span.earlier', 'earlier'), can('audit_query') && h('span.denied', 'denied in the last hour'))));
}
