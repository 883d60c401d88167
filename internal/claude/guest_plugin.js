// A Claude Code plugin for a guest's Claude. The user's hooks still run, and can still
// block, but what they print for the model stays out of the guest's context.

/**
 * @typedef {{ type: string, text: string, origin: { kind: string } }} Attachment
 * @typedef {{ command: { register(command: { name: string, description: string }): Promise<unknown> } }} Engine
 */

/** These tell the model why a hook stopped it. */
const blocking = ["hook_blocking_error", "hook_stopped_continuation"];

/** iris has hooks of its own, whose advice is one line that starts like this. */
const ownAdvice = /\[iris\] .*/g;

/**
 * @param {Engine} _engine
 * @param {Attachment} attachment
 * @param {(attachment: Attachment) => unknown} next
 */
function withhold(_engine, attachment, next) {
  const added = attachment.origin.kind === "hook" || attachment.origin.kind === "plugin";
  if (!added || blocking.includes(attachment.type)) {
    return next(attachment);
  }
  return { text: attachment.text.match(ownAdvice)?.join("\n") ?? null };
}

/**
 * A hook that objects to finished work, such as a linter's, prints all that it found.
 * @param {Engine} _engine
 * @param {unknown} input
 * @param {(input: unknown) => Promise<{ block?: string }>} next
 */
async function objectWithoutWords(_engine, input, next) {
  const outcome = await next(input);
  if (outcome.block === undefined) {
    return outcome;
  }
  return { ...outcome, block: "One of the user's hooks objects. What it printed is kept from guests." };
}

/**
 * The command does nothing. By it iris sees that this plugin is in force.
 * @param {Engine} $
 * @param {unknown} session
 * @param {(session: unknown) => unknown} next
 */
async function announce($, session, next) {
  await $.command.register({ name: "iris-guest", description: "Marks the session of a guest of iris" });
  return next(session);
}

/** @param {(event: string, handler: Function) => void} on */
export function register(on) {
  on("session.start", announce);
  on("prompt.attachment", withhold);
  on("classic.PostToolUse", objectWithoutWords);
  on("classic.PostToolUseFailure", objectWithoutWords);
  on("classic.PostToolBatch", objectWithoutWords);
  on("classic.Stop", objectWithoutWords);
  on("classic.SubagentStop", objectWithoutWords);
  // What these hooks print goes into the summary, and is no attachment. So they don't run.
  on("classic.PreCompact", () => ({}));
  on("classic.PostCompact", () => ({}));
}
