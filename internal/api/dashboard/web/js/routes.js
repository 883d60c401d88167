// The views, by address. Addresses live in the fragment: #/teams/NAME/CALLER.

import { can } from './state.js';
import { accessView } from './views/access.js';
import { addTeamView } from './views/addteam.js';
import { approvalsView } from './views/approvals.js';
import { auditView } from './views/audit.js';
import { configView } from './views/config.js';
import { conversationView } from './views/conversation.js';
import { lendingView } from './views/lending.js';
import { logsView } from './views/logs.js';
import { overviewView } from './views/overview.js';

// needs is the operation without which the view has nothing to show. A view
// with no key is reached from another, and is not in the navigation.
export const routes = [
  { name: 'overview', title: 'Overview', key: 'o', view: overviewView, needs: 'status', permission: 'status:read' },
  { name: 'teams', title: 'Conversations', key: 'c', view: conversationView, needs: 'session_report', permission: 'cache:read' },
  { name: 'approvals', title: 'Approvals', key: 'p', view: approvalsView, needs: 'approvals_list', permission: 'cache:read' },
  { name: 'audit', title: 'Audit', key: 'a', view: auditView, needs: 'audit_query', permission: 'debug:read' },
  { name: 'logs', title: 'Logs', key: 'l', view: logsView, needs: 'get_logs', permission: 'debug:read' },
  { name: 'access', title: 'Access', key: 'x', view: accessView, needs: 'access_grid', permission: 'status:read' },
  { name: 'lending', title: 'Lent servers', key: 's', view: lendingView, needs: 'upstream_list', permission: 'status:read' },
  { name: 'add', title: 'Add a team', view: addTeamView, needs: 'team_add', permission: 'admin' },
  { name: 'config', title: 'Config', key: 'e', view: configView, needs: 'config_read', permission: 'admin' },
];

export const allowedRoutes = () => routes.filter((route) => route.key && can(route.needs));

export function currentRoute() {
  const [path, search] = location.hash.slice(2).split('?');
  const [name, ...params] = path.split('/').map(decode);
  const route = routes.find((r) => r.name === name) ?? allowedRoutes()[0] ?? routes[0];
  return { route, params, search: new URLSearchParams(search) };
}

function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
