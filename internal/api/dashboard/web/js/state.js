// What every view shares, and the means to keep it fresh without polling.

import { get } from './api.js';

export const state = {
  session: null, // from /auth/session
  signInError: null,
  connection: 'connecting', // then live, reconnecting, or none if the user may see no events
};

// can reports whether the gate would let this user call an operation.
export const can = (operation) => state.session?.operations?.includes(operation) ?? false;

let painter;
let scheduled = false;

export function paintWith(fn) {
  painter = fn;
}

// repaint folds a burst of changes into one paint.
export function repaint() {
  if (scheduled) return;
  scheduled = true;
  setTimeout(() => {
    scheduled = false;
    painter();
  }, 16);
}

// Resource is something read from the API. However often it is refreshed, it has
// one request in flight, leaves a gap between two, and ends on the latest data.
export class Resource {
  data = null;
  error = null;
  loading = false;
  #busy = false;
  #again = false;
  #endGap = null;

  constructor(operation, load, gap = 500) {
    Object.assign(this, { operation, load, gap });
  }

  // now skips the gap, for when the user has asked. Nothing is read while the page
  // reconnects: the session may have ended, and "ready" refreshes everything.
  async refresh({ now = false } = {}) {
    this.#again = true;
    if (now) this.#endGap?.();
    if (this.#busy) return;
    this.#busy = true;
    while (this.#again && can(this.operation) && state.connection !== 'reconnecting') {
      this.#again = false;
      this.loading = true;
      try {
        this.data = await this.load();
        this.error = null;
      } catch (error) {
        this.error = error;
      }
      this.loading = false;
      repaint();
      await new Promise((resolve) => {
        this.#endGap = resolve;
        setTimeout(resolve, this.gap);
      });
    }
    this.#busy = false;
  }
}

export const status = new Resource('status', () => get('/api/status'), 1000);
export const approvals = new Resource('approvals_list', async () => (await get('/api/approvals')).approvals, 200);

export const teams = () => status.data?.teams ?? [];
export const teamNamed = (name) => teams().find((team) => team.name === name);

// isTeamCall picks the audit events that may cause a read. Reads are audited
// too, so answering every audit event with one would never end.
export const isTeamCall = (event) => event.type === 'audit' && ['reverse_mcp_call', 'rate_limit_exceeded'].includes(event.data.event);
