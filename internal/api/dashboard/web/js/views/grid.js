// A grid of the policy's decisions. The daemon makes them; this only shows them.

import { h } from '../dom.js';
import { icon } from '../icons.js';
import { badge, card, remedy } from '../parts.js';
import { repaint, teamNamed } from '../state.js';
import { avatar } from '../team.js';

const MOVES = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] };

// A deny rule looks different from the mere lack of an allow rule.
const kindOf = (decision) => (decision.allowed ? 'allowed' : decision.rule.startsWith('denied') ? 'denied' : 'unlisted');
const SYMBOLS = { allowed: 'check', denied: 'cross', unlisted: 'dash' };

// decisionGrid returns a renderer of column names and [team, decisions] rows.
// The grid is one tab stop, and the arrow keys move within it.
export function decisionGrid(title, verb) {
  let chosen = [0, 0];
  const choose = (cell) => {
    chosen = cell;
    repaint();
  };
  const onkeydown = (event) => {
    const move = MOVES[event.key];
    if (!move) return;
    event.preventDefault();
    const { cellIndex, parentElement: { sectionRowIndex } } = event.target.closest('td');
    event.currentTarget.rows[sectionRowIndex + move[0]]?.cells[cellIndex + move[1]]?.querySelector('button')?.focus();
  };
  return (columns, rows) => {
    const [y, x] = [Math.min(chosen[0], rows.length - 1), Math.min(chosen[1], columns.length - 1)];
    const words = (team, column, decision) => `${team} ${decision.allowed ? 'may' : 'may not'} ${verb} ${column}`;
    const cell = (team, row) => (decision, column) => h('td', h('button.cell', {
      class: kindOf(decision), tabindex: row === y && column === x ? 0 : -1, 'aria-pressed': row === y && column === x,
      'data-cell': `${team} ${columns[column]}`, 'aria-label': `${words(team, columns[column], decision)}: ${decision.rule}`, title: decision.rule,
      onfocus: () => choose([row, column]), onclick: () => choose([row, column]),
    }, icon(SYMBOLS[kindOf(decision)])));
    const decision = rows[y][1][x];
    return card(title, legend(),
      h('div.scroll', h('table.grid',
        h('thead', h('tr', h('td'), columns.map((name, i) => h('th', { scope: 'col', class: i === x ? 'chosen' : null, title: name }, h('span', name))))),
        h('tbody', { onkeydown }, rows.map(([team, decisions], i) => h('tr', { key: team },
          h('th', { scope: 'row' }, h('div.team', avatar(team), h('span', team))), decisions.map(cell(team, i))))))),
      h('footer.decision',
        badge(decision.allowed ? 'good' : 'bad', decision.allowed ? 'Allowed' : 'Denied'),
        h('span', words(rows[y][0], columns[x], decision)),
        h('span', h('span.muted', 'Decided by '), h('code', decision.rule)),
        !decision.allowed && h('span.muted', remedy(howToAllow(rows[y][0], verb, columns[x], decision.rule)))));
  };
}

function howToAllow(team, verb, name, rule) {
  if (rule.startsWith('not in ') || rule.endsWith(`: "${name}"`)) return `To allow it, run "iris team allow ${team} --${verb === 'use' ? 'tool' : 'target'} ${name}"`;
  if (rule.startsWith('denied')) return 'To allow it, narrow that rule with "iris config edit"';
  if (teamNamed(team)?.lockedDown) return `To allow it, run "iris lockdown --lift ${team}"`;
  if (rule.includes('disabled') && teamNamed(team)?.strict) return `To allow it, run "iris enable-reverse-mcp ${team} --strict"`;
  return `To allow it, run "iris ${rule.includes('revoked') ? 'rotate-key' : 'enable-reverse-mcp'} ${team}"`;
}

const legend = () => [['allowed', 'allowed'], ['denied', 'deny rule'], ['unlisted', 'not allowed']]
  .map(([kind, label]) => h('span.key.muted', h('span.cell', { class: kind }, icon(SYMBOLS[kind])), label));
