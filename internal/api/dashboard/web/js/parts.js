// Pieces that several views use.

import { codePoint, h } from './dom.js';
import { sentence } from './format.js';
import { icon } from './icons.js';
import { can } from './state.js';

export const pageHead = (title, lead, ...tools) => h('header.page-head',
  h('div', h('h1', title), lead && h('p.muted', lead)), h('div.buttons', tools));

export const card = (title, tools, ...body) => h('section.card', { 'aria-label': title },
  h('header', h('h2', title), h('div.buttons', tools)), body);

export const badge = (tone, ...label) => h('span.badge', { class: tone }, label);

export function copyButton(label, text) {
  const copy = async ({ currentTarget: button }) => {
    await navigator.clipboard.writeText(text);
    button.dataset.copied = '';
    setTimeout(() => delete button.dataset.copied, 1500);
  };
  return h('button.quiet.square.copy', { type: 'button', 'aria-label': label, title: 'Copy', onclick: copy }, icon('copy'), icon('check'));
}

// command shows a shell command, with a button that copies it.
export const command = (text) => h('div.command', h('code', text), copyButton('Copy the command', text));

export const empty = (symbol, title, text, next, button) => h('div.empty',
  h('span.emblem', icon(symbol)), h('h3', title), text && h('p.muted', text), button, next && command(next));

export const addTeamButton = (tone) => can('team_add') && h('a.button', { href: '#/add', class: tone }, icon('add'), 'Add a team');

export const noTeams = () => empty('teams', 'No teams yet',
  'A team is a project folder, here or on a host that you can SSH into. Add one, and it appears here.',
  'iris team add my-app --path ~/src/my-app', addTeamButton('primary'));

export const forbidden = (route) => empty('lock', `${route.title} is not open to you`, `It needs the permission ${route.permission}, and a token whose scopes cover ${route.needs}.`);

// remedy shows a text from the daemon, with the iris commands in it set as code.
export const remedy = (text) => sentence(text).split(/"(iris [^"]+)"/).map((part, i) => (i % 2 ? h('code', part) : part));

export const notice = (tone, text, hint, ...tools) => h('div.notice', { class: tone, role: tone === 'bad' ? 'alert' : null },
  icon({ good: 'check', info: 'info' }[tone] ?? 'warning'),
  h('div', h('p', text), hint && h('p.muted', remedy(hint))), tools);

// whenLoaded renders a Resource. Data from before a failure stays on show.
export function whenLoaded(resource, render) {
  const { data, error } = resource;
  const retry = h('button', { onclick: () => resource.refresh() }, 'Try again');
  return h('div.stack',
    error && (error.status !== 0 || !data) && notice('bad', sentence(error.message), error.hint, retry),
    data ? render(data) : !error && h('p.loading', { role: 'status' }, 'Loading…'));
}

// segmented is a choice of one among a few [value, label] pairs.
export const segmented = (label, options, chosen, choose) => h('div.segmented', { role: 'group', 'aria-label': label },
  options.map(([value, text]) => h('button', { type: 'button', 'aria-pressed': value === chosen, onclick: () => choose(value) }, text)));

export const checkbox = (label, checked, change) => h('label.check',
  h('input', { type: 'checkbox', checked, onchange: (event) => change(event.target.checked) }), label);

// table labels each cell with its column, for windows too narrow for a header.
export function table(name, columns, rows) {
  return h('div.scroll', h('table.rows', { class: name },
    h('thead', h('tr', columns.map((title) => h('th', { scope: 'col' }, title)))),
    h('tbody', rows.map(({ cells, ...props }) => h('tr', props, cells.map((cell, i) => h('td', { 'data-label': columns[i] }, cell)))))));
}

// Characters that are invisible, or that look like an ordinary space.
const UNSEEN = /((?![ \n\t])[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])/u;

export const hasUnseen = (text) => UNSEEN.test(text);

// exact shows every character of a text, in the order in which it is stored.
export const exact = (text) => text.split(UNSEEN).map((part, i) => (i % 2 ? h('mark.unseen', codePoint(part)) : part));
