// Line icons on a 20 by 20 grid.

import { h } from './dom.js';

const PATHS = {
  overview: 'M3 3h6v8H3zM12 3h5v4h-5zM12 10h5v7h-5zM3 14h6v3H3z',
  teams: 'M3 5a1.5 1.5 0 0 1 1.5-1.5h11A1.5 1.5 0 0 1 17 5v7.5a1.5 1.5 0 0 1-1.5 1.5H8l-3.5 3v-3A1.5 1.5 0 0 1 3 12.5z',
  approvals: 'M10 2.5a7.5 7.5 0 1 0 0 15 7.5 7.5 0 0 0 0-15zM6.8 10.2l2.2 2.3 4.2-4.8',
  audit: 'M5 2.5h7l3.5 3.5v11.5H5zM8 9.5h4.5M8 13h4.5',
  logs: 'M3.5 5.5l4 4-4 4M10 14.5h6.5',
  access: 'M10 2.5l6 2.2v5c0 3.6-2.4 6.3-6 7.8-3.6-1.5-6-4.2-6-7.8v-5z',
  config: 'M3 6h8M15 6h2M3 14h2M9 14h8M13 4a2 2 0 1 0 0 4 2 2 0 0 0 0-4zM7 12a2 2 0 1 0 0 4 2 2 0 0 0 0-4z',
  check: 'M4.5 10.5l3.7 3.7 7.3-8.2',
  cross: 'M5.5 5.5l9 9M14.5 5.5l-9 9',
  dash: 'M7 10h6',
  warning: 'M10 3l7.5 13.5h-15zM10 8.3v3.4M10 14v.1',
  info: 'M10 2.5a7.5 7.5 0 1 0 0 15 7.5 7.5 0 0 0 0-15zM10 9.3v4.2M10 6.6v.1',
  lock: 'M4.5 9h11v8h-11zM7 9V6a3 3 0 0 1 6 0v3',
  key: 'M6.5 10a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7zM9 11l7.5-7.5M13.5 6.5l2.3 2.3',
  light: 'M10 6.8a3.2 3.2 0 1 0 0 6.4 3.2 3.2 0 0 0 0-6.4zM10 2v1.5M10 16.5V18M2 10h1.5M16.5 10H18M4.3 4.3l1.1 1.1M14.6 14.6l1.1 1.1M4.3 15.7l1.1-1.1M14.6 5.4l1.1-1.1',
  dark: 'M16.5 11.8A7 7 0 0 1 8.2 3.5a7 7 0 1 0 8.3 8.3z',
  leave: 'M8 3.5H4v13h4M9 10h8M14 6.8l3.2 3.2-3.2 3.2',
  keyboard: 'M2.5 5h15v10h-15zM6 8.3h.1M10 8.3h.1M14 8.3h.1M7 12h6',
  send: 'M10 16V4.5M5 9l5-5 5 5',
  stop: 'M5.5 5.5h9v9h-9z',
  compact: 'M10 2.5v5M7.5 5.5l2.5 2.5 2.5-2.5M10 17.5v-5M7.5 14.5l2.5-2.5 2.5 2.5M4 10h1M15 10h1',
  again: 'M16 10a6 6 0 1 1-2-4.5M14.5 2.5v3.5H11',
  download: 'M10 3v9.5M6 9l4 4 4-4M4 16.5h12',
  copy: 'M7.5 7.5h9v9h-9zM4 12.5h-.5v-9h9V4',
  chevron: 'M8 5.5l4.5 4.5L8 14.5',
};

export const icon = (name) => h('svg.icon', { viewBox: '0 0 20 20', 'aria-hidden': true }, h('path', { d: PATHS[name] }));
