// The teams' calls and denials over time.

import { get } from '../api.js';
import { h } from '../dom.js';
import { count, day, minute, number, sum } from '../format.js';
import { card, segmented, whenLoaded } from '../parts.js';
import { Resource, can } from '../state.js';

const SPANS = [[5, '5 min'], [60, '1 h'], [1440, '24 h'], [10080, '7 d']];

let minutes = 60;

export function activityChart() {
  const activity = new Resource('audit_activity', () => get('/api/audit/activity', { minutes }), 2000);
  const choose = (value) => {
    minutes = value;
    activity.refresh({ now: true });
  };
  return {
    refresh: () => activity.refresh(),
    render: () => can('audit_activity') && card('Calls and denials', segmented('Time span', SPANS, minutes, choose), whenLoaded(activity, bars)),
  };
}

// upToNow moves the buckets along as time passes. Any call since would have
// caused a refresh, so the new ones are empty.
function upToNow({ buckets, stepSeconds }) {
  const step = stepSeconds * 1000;
  const first = Date.parse(buckets[0].start);
  const passed = Math.max(0, Math.floor((Date.now() - first) / step) - buckets.length + 1);
  return buckets.map((_, i) => ({ calls: 0, denied: 0, ...buckets[i + passed], start: first + (i + passed) * step }));
}

// roundUp gives a top for the scale whose half is a round number too.
function roundUp(n) {
  const size = 10 ** Math.floor(Math.log10(n));
  return size * [2, 4, 6, 8, 10].find((factor) => factor * size >= n);
}

function bars(activity) {
  const buckets = upToNow(activity);
  const top = roundUp(Math.max(2, ...buckets.map((b) => b.calls)));
  const [calls, denied] = [sum(buckets, (b) => b.calls), sum(buckets, (b) => b.denied)];
  const when = (time) => (activity.stepSeconds > 1440 ? `${day(time)} ${minute(time)}` : minute(time));
  const bar = (b) => h('div.bar', { title: `${when(b.start)}: ${count(b.calls, 'call')}, ${number(b.denied)} denied` },
    b.denied > 0 && h('i.denied', { vars: { share: b.denied / top } }),
    b.calls > b.denied && h('i.allowed', { vars: { share: (b.calls - b.denied) / top } }));
  return h('div.chart',
    h('div.plot', { role: 'img', 'aria-label': `${count(calls, 'call')}, of which ${number(denied)} denied` },
      h('div.scale', [top, top / 2, 0].map((n) => h('span', number(n)))),
      h('div.bars', buckets.map(bar), calls === 0 && h('p.muted', 'No team has called iris in this time.')),
      h('div.times', h('span', when(buckets[0].start)), h('span', when(buckets[buckets.length >> 1].start)), h('span', 'now'))),
    h('p.legend', h('span.allowed', `${number(calls - denied)} allowed`), h('span.denied', `${number(denied)} denied`)));
}
