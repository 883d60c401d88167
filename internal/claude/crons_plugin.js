// A Claude Code plugin that keeps a resumed session from starting its old crons again.
//
// Claude revives each cron that the session's history has as live. Every one of those
// ended with an earlier process, and iris may never have read that it was made. The
// deletions are not added to the history, so each process has to repeat them.

/**
 * @typedef {{ tool: string, id?: string }} Call
 * @typedef {{ result?: { jobs?: { id: string, durable?: boolean }[] } }} Outcome
 * @typedef {{ tool: { call(call: Call): Promise<Outcome> } }} Engine
 */

/** Set while this plugin's own calls are under way. No turn begins until they are over. */
let deleting = false;

/**
 * @param {Engine} $
 * @param {unknown} start
 * @param {(start: unknown) => unknown} next
 */
async function deleteRevived($, start, next) {
  deleting = true;
  try {
    const listing = await $.tool.call({ tool: "CronList" });
    for (const job of listing.result?.jobs ?? []) {
      if (job.durable === false) {
        await $.tool.call({ tool: "CronDelete", id: job.id });
      }
    }
  } finally {
    deleting = false;
  }
  return next(start);
}

/**
 * iris's hook would hold up each of those calls for a round trip, or for a person.
 * @param {Engine} _
 * @param {unknown} call
 * @param {(call: unknown) => unknown} next
 */
function skipHooks(_, call, next) {
  return deleting ? {} : next(call);
}

/** @param {(event: string, ...filterAndHandler: unknown[]) => void} on */
export function register(on) {
  on("session.start", deleteRevived);
  on("classic.PreToolUse", { tool: "CronList" }, skipHooks);
  on("classic.PreToolUse", { tool: "CronDelete" }, skipHooks);
}
