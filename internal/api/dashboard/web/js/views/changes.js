// The Changes tab: a team's uncommitted work, or all of a job's, file by file.

import { get, save } from '../api.js';
import { h, memo } from '../dom.js';
import { count, number, sum } from '../format.js';
import { icon } from '../icons.js';
import { badge, empty, exact, notice, whenLoaded } from '../parts.js';
import { Resource, repaint } from '../state.js';

const FILES_SHOWN = 500;
const LINES_SHOWN = 3000; // of one file
const LINES_UNFOLDED = 1500; // of all the files that start open
const LINE_LENGTH = 2000;
const FEW_LEFT_OUT = 10; // a longer list starts folded

export function changesTab(team, caller, job) {
  let since = '';
  const folded = new Map(); // by path, where the user has chosen
  const diff = new Resource('team_diff', () => read({ team, caller, since }), 1000);
  const refresh = () => {
    diff.refresh({ now: true });
    repaint();
  };
  const onchange = ({ target }) => {
    [since, diff.data, diff.error] = [target.value.trim(), null, null];
    refresh();
  };
  return {
    refresh: () => diff.refresh(),
    hear: (event) => event.type === 'message' && event.team === team && !['queued', 'running'].includes(event.status) && diff.refresh(),
    render: () => h('div.changes', { key: 'changes', tabindex: 0, role: 'region', 'aria-label': 'Changes' },
      h('div.buttons',
        h('label', h('span.muted', 'Compared with '), h('input', { name: 'since', placeholder: job ? 'its base' : 'HEAD', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', 'data-typing': true, onchange })),
        h('button', { id: 'refresh', 'aria-busy': diff.loading, onclick: refresh }, icon('again'), 'Refresh'),
        diff.data?.patch?.size > 0 && h('button', { id: 'patch', onclick: () => save(diff.data.patch, `${job ? `${team}-${job}` : team}.patch`) }, icon('download'), 'Patch')),
      whenLoaded(diff, (data) => [remarks(data), list(data, folded)])),
  };
}

// read falls back on the list of files when the patch is too large.
async function read(asked) {
  try {
    const { patch = '', patchBase64, ...rest } = await get('/api/teams/diff', asked);
    const blob = new Blob([patchBase64 ? Uint8Array.from(atob(patchBase64), (c) => c.charCodeAt(0)) : patch]);
    return { ...rest, patch: blob, parts: split(await blob.text()) };
  } catch (error) {
    if (error.status !== 413) throw error;
    return { ...await get('/api/teams/diff', { ...asked, stat: true }), parts: [], tooLarge: true };
  }
}

// split returns each file's lines. A file that changes its type has two headers, which are alike.
function split(patch) {
  const parts = [];
  for (const line of patch.split('\n').slice(0, -1)) {
    if (line.startsWith('diff --git ') && line !== parts.at(-1)?.[0]) parts.push([]);
    parts.at(-1)?.push(line);
  }
  return parts;
}

const remarks = ({ folder, leftOut = [] }) => [
  folder && notice('info', ['Its Claude works in ', h('span.exact', exact(folder))]),
  leftOut.map(({ reason, why, paths, more }) => h('details.file.left-out', { key: `left out: ${reason}`, 'data-reason': reason, mounted: (box) => { box.open = paths.length <= FEW_LEFT_OUT; } },
    h('summary', icon('chevron'), badge('warn', 'Left out'), h('span', why), h('span.muted', number(paths.length + (more ?? 0)))),
    paths.map((path) => h('p.exact', exact(path))),
    more > 0 && h('p.muted', `and ${number(more)} more`))),
];

function list({ files, leftOut, parts, tooLarge }, folded) {
  if (files.length === 0 && leftOut) return h('p.muted', 'The patch is empty.');
  if (files.length === 0) return empty('check', 'No changes', 'Nothing in the folder differs from that commit.');
  let room = LINES_UNFOLDED;
  return [
    tooLarge && notice('warn', 'The patch is too large to fetch, so only the files are listed.'),
    h('p.muted', count(files.length, 'file'), ' changed ', counts({ added: sum(files, (f) => f.added), removed: sum(files, (f) => f.removed) })),
    files.slice(0, FILES_SHOWN).map((f, i) => {
      const size = f.binary ? 0 : parts[i]?.length ?? Infinity;
      const fits = size <= room;
      if (fits) room -= size;
      return file(f, parts[i] ?? [], !(folded.get(f.path) ?? !fits), (open) => { folded.set(f.path, !open); repaint(); });
    }),
    files.length > FILES_SHOWN && h('p.muted', `${count(files.length - FILES_SHOWN, 'more file')} not shown.`),
  ];
}

const counts = ({ added, removed, binary }) => (binary ? h('span.muted', 'binary')
  : h('span.counts', h('span.token-added', `+${number(added)}`), ' ', h('span.token-removed', `−${number(removed)}`)));

function file(f, lines, open, toggle) {
  const has = (start) => lines.slice(0, 3).some((line) => line.startsWith(start));
  const mode = lines.slice(0, 3).find((line) => line.startsWith('new mode '));
  return h('details.file', { key: f.path, open, 'data-path': f.path, ontoggle: ({ target }) => target.open !== open && toggle(target.open) },
    h('summary', icon('chevron'), h('span.exact', f.from && [exact(f.from), ' → '], exact(f.path)),
      has('new file') && badge('good', 'New'), has('deleted file') && badge('bad', 'Deleted'), mode && badge('plain', mode), counts(f)),
    open && !f.binary && memo('lines', lines, () => hunks(lines)));
}

function hunks(lines) {
  const rows = [];
  let at = null; // the next line's number in the old file and in the new one; null within a header
  for (const line of lines.slice(0, LINES_SHOWN)) {
    const start = /^@@ -(\d+)\S* \+(\d+)/.exec(line);
    if (start) at = [Number(start[1]), Number(start[2])];
    else if (line.startsWith('diff --git ')) at = null;
    if (!at) continue;
    const kind = { '+': 'plus', '-': 'minus', ' ': 'same' }[line[0]] ?? 'hunk';
    const text = line.length > LINE_LENGTH ? `${line.slice(0, LINE_LENGTH)}…` : line.replace(/\r$/, '');
    rows.push(h('tr', { class: kind },
      h('td', ['minus', 'same'].includes(kind) && at[0]++), h('td', ['plus', 'same'].includes(kind) && at[1]++),
      h('td.exact', exact(text), line.endsWith('\r') && h('span.muted', { title: 'A carriage return' }, ' CR'))));
  }
  return h('div', h('table.hunks', h('tbody', rows)), lines.length > LINES_SHOWN && h('p.muted', `${count(lines.length - LINES_SHOWN, 'more line')} in the patch.`));
}
