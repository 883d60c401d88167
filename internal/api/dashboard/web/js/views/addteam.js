// The form that adds a team to the config.

import { post } from '../api.js';
import { h } from '../dom.js';
import { act, isRunning } from '../feedback.js';
import { sentence } from '../format.js';
import { notice, pageHead } from '../parts.js';
import { can, repaint, status } from '../state.js';
import { conversationAddress } from '../team.js';

const WHOLE_PATH = /^([/~]|[a-z]:[\\/]|\\\\)/i;

const globs = (text) => (text ? text.split(/[\s,]+/).filter(Boolean) : undefined);

export function addTeamView() {
  const typed = {};
  let failure = null;

  async function add() {
    const team = Object.fromEntries(Object.entries(typed).map(([name, text]) => [name, text.trim()]));
    try {
      // A browser has no current folder for a relative path to start from.
      if (!team.remote && !WHOLE_PATH.test(team.path)) throw new Error('the folder must be a whole path, such as ~/src/my-app');
      const outcome = await post('/api/teams/add', { ...team, allowTools: globs(team.allowTools), allowTargets: globs(team.allowTargets) });
      status.refresh({ now: true });
      location.hash = can('session_report') ? conversationAddress(outcome.team) : '#/overview';
      return outcome;
    } catch (error) {
      failure = error;
      return null;
    }
  }
  const onsubmit = (event) => {
    event.preventDefault();
    failure = null;
    act('add team', add);
  };
  const field = (name, label, help, more) => h('label', h('strong', label), h('input', {
    name, value: typed[name] ?? '', autocomplete: 'off', autocapitalize: 'off', spellcheck: 'false', ...more,
    oninput: (event) => { typed[name] = event.target.value; repaint(); },
  }), h('span.muted', help));

  return {
    render: () => [
      pageHead('Add a team', 'A team is a project folder, here or on a host that you can SSH into.'),
      h('form.card.form', { onsubmit },
        field('name', 'Name', 'Letters, digits, “.”, “_” and “-”.', { required: true, mounted: (input) => input.focus() }),
        field('remote', 'SSH host', 'Such as me@host, or an alias from ~/.ssh/config. Leave it empty for this machine.'),
        field('path', 'Folder', `On ${typed.remote?.trim() ? 'that host' : 'this machine'}, such as ~/src/my-app.`, { required: true }),
        field('description', 'What it is for', 'Optional. Other teams read this when they choose whom to ask.'),
        h('details', h('summary', 'Calling other teams, and the path of claude'), h('div.stack',
          h('p.muted', 'With no rules, a remote team only answers, and a local one may call anything.'),
          field('allowTools', 'Tools that it may call', 'Names or patterns, such as send_message list_teams.'),
          field('allowTargets', 'Teams that it may reach', 'Names or patterns, such as team-*.'),
          field('claudePath', 'Path of claude', 'Only if iris does not find it.'))),
        failure && h('div', { mounted: (node) => node.scrollIntoView({ block: 'center' }) }, notice('bad', sentence(failure.message), failure.hint)),
        h('div.buttons',
          h('button.primary', { id: 'add-team', 'aria-busy': isRunning('add team') }, 'Add the team'),
          h('a.button', { href: '#/overview' }, 'Cancel'))),
    ],
  };
}
