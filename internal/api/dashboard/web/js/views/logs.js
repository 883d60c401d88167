// The daemon's log, newest first.

import { get } from '../api.js';
import { h, memo } from '../dom.js';
import { clock, count } from '../format.js';
import { checkbox, empty, pageHead, segmented, whenLoaded } from '../parts.js';
import { Resource, repaint } from '../state.js';

const KEPT = 1000;
const LEVELS = [['', 'All'], ['warn,error', 'Warnings'], ['error', 'Errors']];

export function logsView() {
  let [level, words, live, serial, arrived] = ['', '', true, 0, []];
  const numbered = (line) => ({ line, id: serial++, text: JSON.stringify(line) });
  const log = new Resource('get_logs', async () => {
    arrived = [];
    const read = (await get('/api/logs', { level, limit: KEPT })).logs.reverse().map(numbered);
    return [...arrived.filter((a) => !read.some((r) => r.text === a.text)), ...read];
  }, 0);
  const passes = ({ text }) => words.toLowerCase().split(/\s+/).every((word) => text.toLowerCase().includes(word));
  return {
    refresh: () => live && log.refresh(),
    hear({ type, data: line }) {
      if (type !== 'log' || !live || (level && !level.split(',').includes(line.level))) return;
      if (log.loading) arrived.unshift(numbered(line));
      else log.data &&= [numbered(line), ...log.data].slice(0, KEPT);
      repaint();
    },
    render() {
      const shown = log.data?.filter(passes) ?? [];
      return [
        pageHead('Logs', 'What the daemon has been doing, newest first. It holds no message text.'),
        h('section.card',
          h('div.toolbar',
            h('input', { type: 'search', value: words, placeholder: 'Filter by team or text', 'aria-label': 'Filter', 'data-typing': true, oninput: (event) => { words = event.target.value; repaint(); } }),
            segmented('Level', LEVELS, level, (value) => { level = value; log.refresh(); }),
            checkbox('Live tail', live, (on) => { live = on; if (on) log.refresh(); }),
            h('div.buttons.muted', count(shown.length, 'line'))),
          whenLoaded(log, () => (shown.length > 0 ? h('ol.log', shown.map(row))
            : empty('logs', 'No lines match', 'Loosen the filter, or follow the log from a terminal:', 'iris logs -f')))),
      ];
    },
  };
}

const row = ({ id, line }) => memo(id, line, () => {
  const { time, level, message, ...fields } = line;
  return h('li', { class: `level-${level}` }, h('time.muted', { title: time }, clock(time)), h('span.level', level),
    h('span', h('span.message', message), Object.entries(fields).map(([name, value]) => [
      ' ', h('span.field', h('span.muted', `${name}=`), typeof value === 'string' ? value : JSON.stringify(value)),
    ])));
});
