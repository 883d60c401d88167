// The files of messages: those about to be sent, and those in a transcript.

import { download, get, post, query, request } from '../api.js';
import { h } from '../dom.js';
import { act, isRunning } from '../feedback.js';
import { icon } from '../icons.js';
import { can, repaint } from '../state.js';

// Only these are ever shown. An SVG or a page could carry script.
const RASTER = ['image/png', 'image/jpeg', 'image/gif', 'image/webp'];
const MAX_PREVIEW_BYTES = 10 * 2 ** 20;

function size(bytes) {
  const power = Math.min(3, Math.floor(Math.log2(bytes || 1) / 10));
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${['B', 'KB', 'MB', 'GB'][power]}`;
}

const chosen = new Map(); // by team, like the drafts
const uploading = new Set();

const chosenFor = (team) => chosen.get(team) ?? [];

function choose(team, files) {
  chosen.set(team, [...chosenFor(team), ...files]);
  repaint();
  document.getElementById('message')?.focus();
}

function forget(team, files) {
  chosen.set(team, chosenFor(team).filter((file) => !files.includes(file)));
  repaint();
}

// takesFiles returns the handlers of an element on which files can be pasted or dropped.
export function takesFiles(team) {
  const take = (event, { files }) => {
    if (files.length === 0) return;
    event.preventDefault();
    choose(team, files);
  };
  return can('file_upload') ? {
    // Cells copied from a spreadsheet come as text and as a picture, and the text is what was meant.
    onpaste: (event) => { if (!['text/plain', 'text/html'].every((type) => event.clipboardData.types.includes(type))) take(event, event.clipboardData); },
    ondragover: (event) => { if (event.dataTransfer.types.includes('Files')) event.preventDefault(); },
    ondrop: (event) => take(event, event.dataTransfer),
  } : {};
}

export const attachButton = (team) => can('file_upload') && [
  h('input', { id: 'choose-files', type: 'file', multiple: true, hidden: true, onchange: ({ target }) => { choose(team, target.files); target.value = ''; } }),
  h('button.quiet.square', {
    type: 'button', 'aria-label': 'Add files', title: 'Add files, or paste or drop them here', onclick: () => document.getElementById('choose-files').click(),
  }, icon('add')),
];

export const chosenList = (team) => chosenFor(team).length > 0 && h('ul.enclosures.chosen', { 'aria-label': 'Files to send' },
  chosenFor(team).map((file) => h('li.enclosure', { 'aria-busy': uploading.has(file) },
    h('span.clip', file.name), h('span.muted', uploading.has(file) ? 'Uploading…' : size(file.size)),
    h('button.quiet.square', { type: 'button', 'aria-label': `Remove ${file.name}`, disabled: isRunning(`send ${team}`), onclick: () => forget(team, [file]) }, icon('cross')))));

// checkLimits runs before the upload. A browser reports a refusal during an upload
// only as a broken connection.
async function checkLimits(files) {
  const { fileBytes, filesPerMessage } = await get('/api/files/limits');
  const large = files.find((file) => file.size > fileBytes);
  if (large) throw new Error(`${large.name} is larger than ${size(fileBytes)}, which is settings.limits.fileBytes`);
  if (files.length > filesPerMessage) throw new Error(`a message may have ${filesPerMessage} files, which is settings.limits.filesPerMessage`);
}

// sendWithFiles sends a message with the chosen files, which stay chosen if that fails.
export async function sendWithFiles(team, message) {
  const files = chosenFor(team);
  const ids = [];
  if (files.length > 0) await checkLimits(files);
  for (const file of files) {
    await file.slice(0, 1).arrayBuffer().catch(() => { throw new Error(`${file.name} cannot be read; if it is a folder, pack it first`); });
    uploading.add(file);
    repaint();
    const response = await request('POST', `/api/files${query({ team, name: file.name || 'file' })}`, { body: file }).finally(() => uploading.delete(file));
    ids.push((await response.json()).id);
  }
  await post('/api/teams/tell', { toTeam: team, message, timeout: -1, files: ids });
  forget(team, files);
}

// fileList offers the files of a message or of a reply as downloads.
export const fileList = (files = []) => files.length > 0 && h('ul.enclosures', files.map((file) => h('li', { key: file.id },
  RASTER.includes(file.imageType) && file.size <= MAX_PREVIEW_BYTES && h('img.preview', { alt: file.name, mounted: (img) => whenSeen(img, file) }),
  h('button.enclosure', { title: `SHA-256 ${file.sha256}`, onclick: () => act(`download ${file.id}`, () => download('/api/files', { id: file.id }, file.name)) },
    icon('download'), h('span.clip', file.name), h('span.muted', size(file.size))))));

// whenSeen fetches an image once it is scrolled to. A plain src could not carry the token.
function whenSeen(img, { id, imageType }) {
  const observer = new IntersectionObserver(async (changes) => {
    if (!changes.some((change) => change.isIntersecting)) return;
    observer.disconnect();
    try {
      const response = await request('GET', `/api/files${query({ id })}`);
      img.src = URL.createObjectURL(new Blob([await response.blob()], { type: imageType }));
      await img.decode();
    } catch {
      img.hidden = true; // the download is still on offer, and says what is wrong
    }
    URL.revokeObjectURL(img.src);
  });
  observer.observe(img);
}
