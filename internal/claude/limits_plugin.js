// A Claude Code plugin that leaves it to iris to stop a background command.
//
// Claude stops one after 30 minutes, or two hours if the model asks. One variable lifts
// both limits, but also those of a foreground command. So each foreground command is
// first given its usual limit in so many words, and the variable is set only while
// commands are under way. The model's view of its tools then stays as it is.

/**
 * @typedef {{ timeout?: unknown, run_in_background?: unknown }} Call
 * @typedef {{ env: { get(name: string): Promise<string | undefined>, set(name: string, value?: string): Promise<unknown> } }} Engine
 */

// Claude's own figures, in milliseconds.
const foregroundDefault = 120_000;
const foregroundMax = 600_000;
const backgroundMax = 7_200_000;

/** Nearly the most that Claude's timers hold: 23 days. */
const forever = 2_000_000_000;

/** The user's own BASH_DEFAULT_TIMEOUT_MS. @type {string | undefined} */
let usersDefault;

/** How many commands have been asked for and have no result yet. */
let underWay = 0;

/** @param {unknown} value */
function millis(value) {
  const number = Number(String(value).replace(/[_,]/g, ""));
  return number > 0 ? number : undefined;
}

/** @param {Call} call */
function inBackground(call) {
  return String(call.run_in_background) === "true";
}

/** @param {Engine} $ */
async function foregroundLimits($) {
  const value = await $.env.get("BASH_DEFAULT_TIMEOUT_MS");
  if (value !== String(forever)) {
    usersDefault = value;
  }
  const usual = millis(usersDefault) ?? foregroundDefault;
  const most = millis(await $.env.get("BASH_MAX_TIMEOUT_MS")) ?? foregroundMax;
  return { usual, most: Math.max(usual, most) };
}

/**
 * A limit that the model chooses for a background command stays, unless it is the most
 * that the model was told it could have.
 * @param {Call} call
 * @param {{ usual: number, most: number }} foreground
 */
function withLimit(call, { usual, most }) {
  const asked = millis(call.timeout);
  if (!inBackground(call)) {
    return { ...call, timeout: Math.min(asked ?? usual, most) };
  }
  return asked === Math.max(backgroundMax, most) ? { ...call, timeout: forever } : call;
}

/**
 * This surrounds the whole call: the user's hooks, its approval, its run and its result.
 * @param {Engine} $
 * @param {Call} call
 * @param {(call: Call) => unknown} next
 */
async function spellOutLimit($, call, next) {
  underWay++;
  try {
    return await next(withLimit(call, await foregroundLimits($)));
  } finally {
    underWay--;
    if (underWay === 0) {
      await $.env.set("BASH_DEFAULT_TIMEOUT_MS", usersDefault);
    }
  }
}

/**
 * This covers a foreground command too, which Claude moves to the background at its limit.
 * It leaves out one from which a hook of the user's has removed that limit.
 * @param {Engine} $
 * @param {{ input: Call }} check the call as those hooks have left it
 * @param {(check: unknown) => unknown} next
 */
async function liftLimits($, check, next) {
  if (inBackground(check.input) || millis(check.input.timeout)) {
    await $.env.set("BASH_DEFAULT_TIMEOUT_MS", String(forever));
  }
  return next(check);
}

/** @param {(event: string, filter: { tool: string }, handler: Function) => void} on */
export function register(on) {
  on("tool.call", { tool: "Bash" }, spellOutLimit);
  on("tool.call", { tool: "PowerShell" }, spellOutLimit);
  on("tool.check", { tool: "Bash" }, liftLimits);
  on("tool.check", { tool: "PowerShell" }, liftLimits);
}
