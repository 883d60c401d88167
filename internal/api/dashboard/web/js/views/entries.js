// Audit entries as rows, each of which opens to show every field.

import { h } from '../dom.js';
import { showDialog } from '../feedback.js';
import { clock, number, took } from '../format.js';
import { icon } from '../icons.js';
import { badge, command, exact, table } from '../parts.js';

function verdict(e) {
  if (e.result === 'success') return h('span.fact.good', icon('check'), 'Success');
  if (e.result === 'running') return badge('accent', 'Running');
  if (e.result === 'interrupted') return badge('warn', 'Interrupted');
  return e.authorized ? badge('warn', 'Failed') : badge('bad', 'Refused');
}

// The detail of a refusal ends with the command that would allow it.
const allowing = (e) => e.event === 'reverse_mcp_call' && !e.authorized && /; to allow it, [^"]*"(iris [^"]+)"$/.exec(e.detail ?? '')?.[1];

const showEntry = (entry) => showDialog(`Entry ${entry.id}`, [h('dl.fields',
  Object.entries(entry).filter(([, value]) => value !== '').map(([name, value]) => [h('dt', name), h('dd.exact', exact(String(value)))])),
allowing(entry) && command(allowing(entry))]);

const gist = (e) => [e.identity, e.error || e.detail].filter(Boolean).join(' · ');

const clipped = (text, tone) => h('span.clip', { class: tone, title: text }, text);

export const entryTable = (entries) => table('entries', ['Time', 'Result', 'Caller', 'Target', 'Tool', 'Event', 'Detail', 'Took'], entries.map((e) => ({
  key: e.id,
  'data-id': e.id,
  onclick: () => showEntry(e),
  cells: [
    h('button.link', { title: e.timestamp, 'aria-label': `Open entry ${e.id}, of ${clock(e.timestamp)}` }, clock(e.timestamp)),
    [verdict(e), e.count > 1 && h('span.muted', { title: 'Repeats are folded into one entry' }, ` ×${number(e.count)}`)],
    clipped(e.sourceTeam),
    e.targetTeam && clipped(e.targetTeam),
    e.tool && clipped(e.tool, 'mono'),
    clipped(e.event, 'muted'),
    gist(e) && clipped(gist(e), 'muted'),
    h('span.muted', took(e.duration_ms)),
  ],
})));
