// The lent servers, and the changes to their tools that wait for approval.

import { get, post } from '../api.js';
import { h } from '../dom.js';
import { actionButton } from '../feedback.js';
import { count, sentence } from '../format.js';
import { badge, empty, exact, notice, pageHead, table, whenLoaded } from '../parts.js';
import { Resource, can, isTeamCall } from '../state.js';

// For each state of a login: its tone, its label, and whether to sign in again.
const LOGINS = {
  'signed-in': ['good', 'Signed in', false],
  needed: ['warn', 'Needs a sign-in', true],
  lapsed: ['bad', 'Sign-in has lapsed', true],
  'too-narrow': ['warn', 'Needs more scopes', true],
};

export function lendingView() {
  const servers = new Resource('upstream_list', async () => (await get('/api/upstreams')).upstreams, 1000);
  const listings = new Map(); // by server. Listing starts the server, so it waits to be asked
  const list = async (name) => {
    try {
      const { tools } = await post('/api/upstreams/tools', { name });
      // Beside an older list of what is held, a tool that was just approved would be called hidden.
      servers.data = await servers.load();
      listings.set(name, tools);
    } finally {
      servers.refresh({ now: true });
    }
  };
  return {
    refresh: () => servers.refresh(),
    hear: (event) => (['changed', 'alert'].includes(event.type) || isTeamCall(event)) && servers.refresh(),
    render: () => [
      pageHead('Lent servers', 'This machine’s MCP servers, which a team may use as far as its rules allow.'),
      whenLoaded(servers, (all) => (all.length > 0 ? all.map((s) => server(s, listings.get(s.name), () => list(s.name)))
        : h('div.card', empty('lending', 'No servers are lent', 'Lend those that Claude Code already uses here:', 'iris upstream import')))),
    ],
  };
}

function server({ name, transport, shared, listed, sessions, tools, held, lastError, login }, listing, list) {
  const [tone, label, signIn] = LOGINS[login] ?? ['plain', login, false];
  const changed = held?.length ?? 0;
  const facts = [transport, listed ? count(tools, 'tool') : 'tools not listed yet', count(sessions, 'session'), shared && 'shared by all teams'];
  const unseen = held?.filter((tool) => !listing?.some((t) => t.state === 'held' && [t.name, t.lentAs].includes(tool))) ?? [];
  const lent = listing?.filter((tool) => tool.state !== 'held') ?? [];
  return h('section.card.server', { key: name, 'data-server': name, 'aria-label': name },
    h('header',
      h('div.buttons', h('h2', name), login && badge(`dot ${tone}`, label), changed > 0 && badge('warn', `${count(changed, 'change')} held`),
        h('span.muted', facts.filter(Boolean).join(' · '))),
      actionButton({
        operation: 'upstream_tools', on: name, run: list, tone: unseen.length > 0 ? 'primary' : null,
        label: unseen.length > 0 ? 'Review the changes' : listing ? 'List again' : 'List its tools',
      })),
    h('div.stack',
      signIn && notice('warn', `No team can use ${name} until you sign in.`, `run "iris upstream login ${name}"`),
      lastError && !signIn && notice('bad', sentence(lastError)),
      unseen.length > 0 && notice('warn', [`Hidden from teams until ${can('upstream_approve') ? 'you approve' : 'an admin approves'} the change: `, exact(unseen.join(', '))]),
      listing?.filter((tool) => tool.state === 'held').map((tool) => change(name, tool, list))),
    lent.length > 0 && table('tool-table', ['Tool', 'Description'], lent.map((tool) => ({
      key: tool.name, cells: [h('span.mono', tool.lentAs), h('span.muted.clip', { title: tool.description }, tool.description)],
    }))));
}

// leaves flattens a definition into [path, JSON] pairs, so that two can be compared.
function leaves(value, path = '') {
  if (value === undefined) return [];
  if (value === null || typeof value !== 'object' || Array.isArray(value) || Object.keys(value).length === 0) {
    return [[path, JSON.stringify(value)]];
  }
  return Object.entries(value).flatMap(([key, inner]) => leaves(inner, /^\w+$/.test(key) ? `${path}.${key}` : `${path}[${JSON.stringify(key)}]`));
}

// change shows every part of a tool's definition that differs from its pin.
function change(name, tool, list) {
  const [before, after] = [tool.pinned, tool.new].map((definition) => new Map(leaves(definition ?? undefined)));
  const paths = [...new Set([...before.keys(), ...after.keys()])].filter((path) => before.get(path) !== after.get(path));
  const side = (tone, word, json) => json && h('pre.exact', { class: tone, 'data-side': word }, exact(json[0] === '"' ? JSON.parse(json) : json));
  const approve = async () => {
    const outcome = await post('/api/upstreams/approve', { name, tools: [`${tool.name}@${tool.digest}`] });
    await list();
    return outcome;
  };
  return h('article.held-tool', { key: tool.name },
    h('h3', h('span.exact', exact(tool.lentAs)), h('span.muted', before.size > 0 ? ' has changed' : ' is new')),
    h('dl', paths.map((path) => [
      h('dt.exact.muted', exact(path.replace(/^\./, ''))),
      h('dd', side('removed', 'Was', before.get(path)), side('added', 'Now', after.get(path))),
    ])),
    h('div.buttons', actionButton({ operation: 'upstream_approve', on: tool.lentAs, label: 'Approve and lend it', symbol: 'check', run: approve })));
}
