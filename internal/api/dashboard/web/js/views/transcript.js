// A message, the steps that the team took, and its reply.

import { h, memo } from '../dom.js';
import { callerName, clock, sentence, took } from '../format.js';
import { icon } from '../icons.js';
import { markdown } from '../markdown.js';
import { badge, exact, notice } from '../parts.js';
import { avatar } from '../team.js';
import { fileList } from './files.js';
import { fieldsOf, toolInput } from './input.js';

const STATUSES = {
  queued: ['plain dot', 'Queued'],
  running: ['accent dot pulse', 'Working'],
  failed: ['bad', 'Failed'],
  cancelled: ['plain', 'Cancelled'],
  interrupted: ['warn', 'Interrupted'],
  expired: ['plain', 'Expired'],
};

export const exchange = (entry, caller, team) => memo(entry.messageId, entry, () => h('article.exchange', { 'data-status': entry.status },
  turn(caller.split('>').at(-1).replace(/^operator\/.*/, 'operator'), h('time.muted', clock(entry.createdAt)), [h('p.said.asked', entry.tellString), fileList(entry.sentFiles)]),
  turn(team, outcome(entry), [answer(entry), fileList(entry.files)]),
  followUps(entry, team)));

const turn = (speaker, aside, content) => h('div.turn', avatar(speaker),
  h('div.stack', h('div.speaker', h('strong', callerName(speaker)), aside), content));

const outcome = (entry) => (entry.status === 'done' ? h('span.muted', took(entry.completedAt - entry.createdAt)) : badge(...STATUSES[entry.status]));

function answer({ messages: all, response, error, notice: news, status }) {
  const messages = all.filter((s) => !s.followUp);
  const repeated = messages.findLast((s) => s.type === 'assistant')?.content.trim() === response?.trim();
  return [
    news && notice('info', sentence(news)),
    messages.map(step),
    response && !repeated && markdown(response, 'reply'),
    error && notice(status === 'failed' ? 'bad' : 'info', sentence(error)),
  ];
}

// followUps shows what a message's background tasks led to after its reply.
function followUps({ messages, followUps: list = [] }, team) {
  const steps = messages.filter((s) => s.followUp && s.type !== 'assistant');
  const inOrder = [...steps, ...list].toSorted((a, b) => a.timestamp - b.timestamp);
  return inOrder.length > 0 && h('div.follow-up', turn(team, h('span.muted', `Follow-up, ${clock(inOrder.at(-1).timestamp)}`),
    inOrder.map((item) => (item.type ? step(item) : followUp(item)))));
}

function followUp({ response, notice: news, error }) {
  if (response) return markdown(response, 'reply');
  return notice(error ? 'bad' : 'info', sentence(error ?? news));
}

function step({ type, tool, content }) {
  if (type === 'assistant') return markdown(content, 'reply');
  if (type === 'notice') return notice('info', sentence(content));
  if (type === 'tool_result') return folded('result', 'Result', replyIn(content) || content || 'No output', h('pre.exact', exact(content)));
  const name = tool.replace(/^mcp__iris__/, 'iris: ');
  try {
    const input = JSON.parse(content);
    return folded('call', name, fieldsOf(input).filter(([key]) => typeof input[key] === 'string').map(([, text]) => text).join(' · '), toolInput(input));
  } catch { // the transcript keeps only the start of a long input
    return folded('call', name, content, h('pre.exact', exact(content)));
  }
}

// replyIn finds what another team said, in the result of asking it.
function replyIn(result) {
  try {
    const { response } = JSON.parse(result);
    return typeof response === 'string' ? response : '';
  } catch {
    return '';
  }
}

const folded = (kind, name, gist, whole) => h('details.step', { class: kind },
  h('summary', icon('chevron'), h('strong', name), h('span.clip.mono', gist.slice(0, 200))), whole);
