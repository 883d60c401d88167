// The audit log: filtered, paged by cursor, and live on its first page.

import { download, get, query } from '../api.js';
import { h } from '../dom.js';
import { actionButton } from '../feedback.js';
import { count, number, sentence } from '../format.js';
import { icon } from '../icons.js';
import { badge, checkbox, empty, notice, pageHead, whenLoaded } from '../parts.js';
import { Resource, can, repaint, state, teams } from '../state.js';
import { entryTable } from './entries.js';

const PAGE = 50;
const MAX_READS_PER_PAGE = 5;
const FIELDS = [['team', 'Caller'], ['target', 'Target team'], ['tool', 'Tool'], ['event', 'Event'], ['result', 'Result'], ['since', 'Since'], ['until', 'Until']];
const RESULTS = ['success', 'failure', 'running', 'interrupted'];
const EMPTY = { team: 'Anyone', target: 'Any team', since: 'Any time', until: 'Now' };
const TIMES = ['1 hour ago', 'today', 'yesterday', 'monday', 'last week'];
const PAGE_READS = ['status', 'events', 'approvals_list', 'access_grid', 'audit_query', 'audit_activity', 'audit_verify', 'session_report', 'get_logs', 'config_read', 'markdown_parse', 'upstream_list'];

const isOwnRead = (e) => e.identity === state.session.identity && e.result === 'success' && PAGE_READS.includes(e.tool);

// Checking a long chain is slow, so its verdict is kept until the user asks again.
const chain = new Resource('audit_verify', () => get('/api/audit/verify'), 0);

export function auditView(_, search) {
  const typed = Object.fromEntries(FIELDS.map(([name]) => [name, search.get(name) ?? '']));
  const view = { filter: { ...typed }, cursors: [], live: true, ownReads: false, arrived: [], unfolded: false };
  const page = new Resource('audit_query', () => readPage(view), 0);
  const turn = (change) => {
    Object.assign(view, change);
    page.refresh();
    repaint();
  };
  const apply = () => {
    history.replaceState(null, '', `#/audit${query(typed)}`);
    turn({ filter: { ...typed }, cursors: [] });
  };
  return {
    refresh() {
      page.refresh();
      if (!chain.data) chain.refresh();
    },
    hear({ type, data: entry }) {
      if (type !== 'audit' || !isTailing(view) || !matches(view, entry)) return;
      if (page.loading) view.arrived.push(entry);
      else if (page.data && !page.error) page.data = withEntry(page.data, entry);
      repaint();
    },
    render: () => [
      pageHead('Audit', 'Every request, allowed or refused, in a tamper-evident chain.', ['csv', 'json'].map((format) => actionButton({
        operation: 'audit_export', on: format, label: `Export ${format.toUpperCase()}`, symbol: 'download',
        run: () => download('/api/audit/export', { ...view.filter, format }, format === 'csv' ? 'iris-audit.csv' : 'iris-audit.jsonl'),
      }))),
      chainStatus(),
      h('section.card', { class: view.unfolded ? null : 'folded' }, filters(typed, apply, page.data?.entries ?? []), pager(view, page, turn),
        whenLoaded(page, ({ entries }) => (entries.length > 0 ? entryTable(entries)
          : empty('audit', 'No entries match', 'Loosen a filter, or follow the log from a terminal:', 'iris audit-query --follow')))),
    ],
  };
}

const isTailing = (view) => view.live && view.cursors.length === 0 && !view.filter.until;

// readPage reads further pages to make up for hidden entries, up to a limit.
async function readPage(view) {
  let page = { entries: [], next: view.cursors.at(-1) };
  view.arrived = [];
  for (let reads = 0; reads < MAX_READS_PER_PAGE && page.entries.length < PAGE; reads++) {
    const { entries, next } = await get('/api/audit', { ...view.filter, before: page.next, limit: 4 * PAGE });
    page = { entries: [...page.entries, ...entries.filter((e) => view.ownReads || !isOwnRead(e))], next };
    if (!next) break;
  }
  return view.arrived.reduce(withEntry, cut(page));
}

const cut = (page) => (page.entries.length > PAGE ? { entries: page.entries.slice(0, PAGE), next: page.entries[PAGE - 1].id } : page);

// withEntry also replaces an entry that was listed while it was running.
function withEntry({ entries, next }, entry) {
  if (entry.id < next) return { entries, next }; // it belongs to an older page
  return cut({ entries: [entry, ...entries.filter((e) => e.id !== entry.id)].sort((a, b) => b.id - a.id), next });
}

function matches({ filter, ownReads }, e) {
  const isTeam = (asked, name) => !asked || name === asked || name === `team-${asked}`;
  return (ownReads || !isOwnRead(e)) && isTeam(filter.team, e.sourceTeam) && isTeam(filter.target, e.targetTeam)
    && ['tool', 'event', 'result'].every((name) => !filter[name] || filter[name] === e[name]);
}

function chainStatus() {
  if (!can('audit_verify')) return null;
  const verify = h('button', { id: 'verify', 'aria-busy': chain.loading, onclick: () => { chain.refresh(); repaint(); } }, 'Verify again');
  const { data: report, error } = chain;
  if (error) return notice('warn', `The chain could not be checked: ${error.message}`, error.hint, verify);
  if (!report) return notice('info', 'Checking the chain…');
  if (report.ok) return notice('good', [h('strong', 'The chain is intact.'), ` ${count(report.entries, 'entry', 'entries')} checked at ${new Date(report.timestamp).toLocaleString('en', { dateStyle: 'medium', timeStyle: 'short', hour12: false })}.`], null, verify);
  return notice('bad', [h('strong', `The chain is broken${report.firstBadId ? ` at entry ${report.firstBadId}` : ''}. `), sentence(report.problem)], 'run "iris audit-verify" for the whole report', verify);
}

function filters(typed, apply, entries) {
  const names = ['operator', ...teams().map((team) => team.name)];
  const seen = (field) => [...new Set(entries.map((e) => e[field]).filter(Boolean))].sort();
  const suggestions = { team: names, target: names.slice(1), tool: seen('tool'), event: seen('event'), since: TIMES, until: TIMES };
  const field = ([name, label], i) => {
    const props = { name, value: typed[name], oninput: (event) => { typed[name] = event.target.value; }, onchange: (event) => { typed[name] = event.target.value.trim(); apply(); } };
    return h('label', h('span', label), name === 'result'
      ? h('select', props, h('option', { value: '' }, 'Any'), RESULTS.map((result) => h('option', result)))
      : h('input', { ...props, list: `${name}-list`, placeholder: EMPTY[name] ?? 'Any', autocomplete: 'off', 'data-typing': i === 0 }),
    h('datalist', { id: `${name}-list` }, suggestions[name]?.map((text) => h('option', text))));
  };
  return h('div.filters', { role: 'search' }, FIELDS.map(field));
}

function pager(view, page, turn) {
  const { cursors } = view;
  const button = (id, label, possible, to) => h('button', { id, disabled: !possible, onclick: () => page.loading || turn({ cursors: to }) }, label);
  const set = Object.values(view.filter).filter(Boolean).length;
  return h('div.toolbar',
    h('button', { id: 'unfold-filters', 'aria-expanded': view.unfolded, onclick: () => { view.unfolded = !view.unfolded; repaint(); } },
      icon('filter'), set > 0 ? `Filters (${set})` : 'Filters'),
    checkbox('Live tail', view.live, (live) => turn({ live })),
    checkbox('Show the dashboard’s own reads', view.ownReads, (ownReads) => turn({ ownReads, cursors: [] })),
    h('div.buttons',
      isTailing(view) && state.connection === 'live' && badge('good dot', 'Following'),
      h('span.muted', { id: 'page', 'aria-busy': page.loading }, `Page ${number(cursors.length + 1)}`),
      button('newest', 'Newest', cursors.length > 0, []),
      button('newer', 'Newer', cursors.length > 0, cursors.slice(0, -1)),
      button('older', 'Older', page.data?.next, [...cursors, page.data?.next])));
}
