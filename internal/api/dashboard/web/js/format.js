// Numbers, times and words for people.

const UNITS = [['d', 86_400_000], ['h', 3_600_000], ['min', 60_000], ['s', 1000]];

export function span(ms) {
  const [unit, size] = UNITS.find(([, size]) => ms >= size) ?? UNITS.at(-1);
  return `${Math.max(0, Math.floor(ms / size))} ${unit}`;
}

export const ago = (time) => (Date.now() - time < 60_000 ? 'just now' : `${span(Date.now() - time)} ago`);

export const took = (ms) => (ms < 1000 ? `${ms} ms` : ms < 60_000 ? `${(ms / 1000).toFixed(1)} s` : span(ms));

const two = (n) => String(n).padStart(2, '0');

export function minute(time) {
  const date = new Date(time);
  return `${two(date.getHours())}:${two(date.getMinutes())}`;
}

const days = new Intl.DateTimeFormat('en', { month: 'short', day: 'numeric' });

export const day = (time) => days.format(new Date(time));

// clock gives the local time, with the date if that is not today's.
export function clock(time) {
  const date = new Date(time);
  const today = date.toDateString() === new Date().toDateString();
  return `${today ? '' : `${day(date)} `}${minute(date)}:${two(date.getSeconds())}`;
}

const numbers = new Intl.NumberFormat('en');

export const number = (n) => numbers.format(n);

export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;

export const dollars = (usd) => (usd > 0 && usd < 0.005 ? '< $0.01' : `$${usd.toFixed(2)}`);

// sentence capitalises the daemon's words, where they begin with a common word
// and not with what may be a team's name, a file or a key.
export const sentence = (text) => text.replace(
  /^(?=(?:the|this|there|you|your|an?|no|it|its|run|set|see|add|use|check|free|look|if|calls|allowed|denied|cancelled|refused|over) )./,
  (c) => c.toUpperCase());

export const callerName = (chain) => (!chain || chain === 'operator' ? 'You' : chain.replace(/^operator\//, 'You, in the job ').replaceAll('>', ' → '));

export const sum = (list, of) => list.reduce((total, item) => total + of(item), 0);
