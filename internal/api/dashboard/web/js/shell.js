// What surrounds every view: navigation, the connection's state, and approvals.

import { h } from './dom.js';
import { act } from './feedback.js';
import { icon } from './icons.js';
import { showKeys } from './keys.js';
import { retryNow } from './live.js';
import { allowedRoutes } from './routes.js';
import { signOut } from './session.js';
import { approvals, repaint, state, status } from './state.js';
import { otherTheme, switchTheme } from './theme.js';
import { approvalDock } from './views/approvals.js';

const CONNECTIONS = {
  connecting: ['plain', 'Connecting'],
  live: ['good', 'Live'],
  reconnecting: ['warn pulse', 'Reconnecting'],
  none: ['plain', 'No live updates'],
};

export function shell({ route, view, key }) {
  const stale = state.connection === 'reconnecting';
  return h('div.shell', { key: 'shell' },
    h('button.skip', { onclick: () => document.querySelector('main').focus() }, 'Skip to the content'),
    sidebar(route),
    h('div.stage',
      stale && h('div.offline', { role: 'alert' }, h('span.state-dot.warn.pulse'),
        h('p', h('strong', 'Reconnecting to the daemon.'), ' What you see may be out of date. If it has stopped, run ', h('code', 'iris dashboard'), '.'),
        h('button', { onclick: retryNow }, 'Try now')),
      h('main', { key: `${route.name}/${key}`, tabindex: -1, class: `view-${route.name}${stale ? ' stale' : ''}` }, view.render()),
      route.name !== 'approvals' && approvalDock()));
}

function sidebar(current) {
  const waiting = approvals.data?.length ?? 0;
  const [tone, connection] = CONNECTIONS[state.connection];
  const link = (route) => h('a', { href: `#/${route.name}`, 'aria-current': route === current ? 'page' : null, title: route.title },
    icon(route.name), h('span.label', route.title),
    route.name === 'approvals' && waiting > 0 && h('span.tally', { 'aria-label': `${waiting} waiting` }, waiting));
  return h('aside.sidebar',
    h('div.brand', h('img', { src: '/icon.svg', alt: '', width: 26, height: 26 }), h('strong', { title: status.data?.daemon.version }, 'iris'),
      h('span.badge.dot', { id: 'connection', class: tone, role: 'status' }, connection)),
    h('nav', { 'aria-label': 'Views' }, allowedRoutes().map(link)),
    account());
}

function account() {
  const { name, identity, permissions } = state.session;
  const tool = (id, symbol, label, onclick) => h('button.quiet.square', { id, 'aria-label': label, title: label, onclick }, icon(symbol));
  const role = permissions.includes('admin') ? 'Admin' : permissions.every((p) => p.endsWith(':read')) ? 'Read only' : 'Limited access';
  return h('div.account',
    h('div.who', h('strong', { title: identity }, name || identity), h('span.muted', { title: permissions.join(', ') }, role)),
    tool('keys', 'keyboard', 'Keyboard shortcuts', showKeys),
    tool('theme', otherTheme(), `Use the ${otherTheme()} theme`, () => { switchTheme(); repaint(); }),
    tool('sign-out', 'leave', 'Sign out', () => act('sign out', signOut)));
}
