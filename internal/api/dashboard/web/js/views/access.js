// What each team may do, and the means to take it away.

import { get, post } from '../api.js';
import { h } from '../dom.js';
import { actionButton } from '../feedback.js';
import { badge, card, noTeams, pageHead, table, whenLoaded } from '../parts.js';
import { Resource, repaint, teams } from '../state.js';
import { avatar, isBlocked, keyAge, rateBudget, tunnel } from '../team.js';
import { decisionGrid } from './grid.js';

const MAX_ROWS = 40;

export function accessView() {
  const access = new Resource('access_grid', () => get('/api/access', { filter: words.trim(), limit: MAX_ROWS }));
  const tools = decisionGrid('Tools', 'use');
  const targets = decisionGrid('Targets', 'reach');
  let words = '';
  const grids = (grid) => {
    if (grid.targets.length === 0) return h('div.card', noTeams());
    // Every team is a target, but only those asked for come as rows.
    const matching = grid.targets.filter((name) => name.includes(words.trim()));
    const rows = grid.teams.filter((row) => row.team.includes(words.trim()));
    const shown = teams().filter((team) => rows.some((row) => row.team === team.name));
    return [
      rows.length < grid.targets.length && h('p.muted', `Showing ${rows.length} of ${grid.targets.length} teams.${rows.length < matching.length ? ' Filter to see the others.' : ''}`),
      rows.length > 0 && [
        tools(grid.tools.map((tool) => tool.name), rows.map((row) => [row.team, row.tools])),
        h('div.abreast',
          targets(grid.targets, rows.map((row) => [row.team, row.targets])),
          shown.length > 0 && card('Keys and tunnels', null, table('key-table', ['Team', 'Tunnel', 'Key age', ''], shown.map(keyRow)))),
      ],
    ];
  };
  return {
    refresh: () => access.refresh(),
    hear: (event) => event.type === 'changed' && access.refresh(),
    render: () => [
      pageHead('Access', 'What each team may do, as the gate would decide it now.',
        h('input', { type: 'search', value: words, placeholder: 'Filter teams', 'aria-label': 'Filter teams', 'data-typing': true, oninput: (event) => { words = event.target.value; repaint(); access.refresh(); } })),
      whenLoaded(access, grids),
    ],
  };
}

function keyRow(team) {
  const on = team.name;
  const call = (path, more) => () => post(path, { team: on, ...more });
  const closed = team.door === 'disabled' || team.tunnelKilled;
  return {
    key: on,
    'data-team': on,
    cells: [
      h('div.team', avatar(on), h('span', on), team.strict && badge('warn', 'Read-only tools'), isBlocked(team) && rateBudget(team)),
      tunnel(team), keyAge(team),
      h('div.buttons',
        isBlocked(team) && actionButton({ operation: 'team_unblock', on, label: 'Unblock', run: call('/api/teams/unblock') }),
        team.lockedDown && actionButton({
          operation: 'lockdown_lift', on, label: 'Lift lockdown', run: call('/api/security/lift-lockdown'),
          confirm: { title: `Lift the lockdown of ${on}?`, text: 'It gets a new key, and the access that it had before. What you withdrew apart from the lockdown stays so.' },
        }),
        closed && !(team.lockedDown && team.revoked) && actionButton({
          operation: 'enable_reverse_mcp', on, label: 'Enable', run: call('/api/security/enable-reverse-mcp', { strict: team.strict }),
          confirm: { title: `Let ${on} call back?`, text: 'It gets back its tunnel, and its door if the config gives it one. A revoked key stays revoked until you rotate it.' },
        }),
        actionButton({
          operation: 'rotate_key', on, label: 'Rotate key', symbol: 'key', run: call('/api/security/rotate-key'),
          confirm: { title: `Rotate the key of ${on}?`, text: 'It gets a new key, which also lifts a revocation. Its running Claudes are handed the key between turns, and lose no call.' },
        }),
        actionButton({
          operation: 'lockdown', on, label: 'Lock down', symbol: 'lock', tone: 'danger', run: call('/api/security/lockdown'),
          disabled: team.revoked && team.tunnelKilled && team.door === 'disabled',
          confirm: { title: `Lock down ${on}?`, text: 'Its key is revoked, its processes and connection end, and the messages sent on its behalf are cancelled. Lift lockdown undoes it.' },
        })),
    ],
  };
}
