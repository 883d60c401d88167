// The daemon's REST API, and the token that goes with the session's cookie.

export const TOKEN = 'iris.token';

export const token = () => localStorage.getItem(TOKEN) ?? '';
export const forgetToken = () => localStorage.removeItem(TOKEN);

// refusals fires "unauthenticated" when the API no longer accepts the session.
export const refusals = new EventTarget();

// ApiError has status 0 if the daemon could not be reached.
export class ApiError extends Error {
  constructor(status, { error, hint }) {
    super(error);
    Object.assign(this, { status, hint });
  }
}

export async function request(method, path, { headers, body, signal } = {}) {
  let response;
  try {
    // Under no-referrer, some browsers would send a POST's Origin as "null".
    response = await fetch(path, { method, body, signal, referrerPolicy: 'strict-origin', headers: { 'X-Iris-Token': token(), ...headers } });
  } catch {
    throw new ApiError(0, { error: 'the daemon cannot be reached', hint: 'check it with "iris daemon status"' });
  }
  if (!response.ok) {
    if (response.status === 401 && path.startsWith('/api/')) refusals.dispatchEvent(new Event('unauthenticated'));
    throw new ApiError(response.status, await response.json().catch(() => ({ error: response.statusText })));
  }
  if (response.headers.has('X-Iris-Token')) localStorage.setItem(TOKEN, response.headers.get('X-Iris-Token'));
  return response;
}

// query leaves out the parameters that have no value.
export function query(params) {
  const encoded = new URLSearchParams(Object.entries(params).filter(([, value]) => value)).toString();
  return encoded && `?${encoded}`;
}

export async function get(path, params = {}) {
  return (await request('GET', path + query(params))).json();
}

export async function post(path, args) {
  return (await request('POST', path, { headers: { 'Content-Type': 'application/json' }, body: JSON.stringify(args) })).json();
}

// download saves an answer as a file. A plain link could not carry the token.
export async function download(path, params, filename) {
  const response = await request('GET', path + query(params));
  save(await response.blob(), filename);
}

export function save(blob, filename) {
  const href = URL.createObjectURL(blob);
  Object.assign(document.createElement('a'), { href, download: filename }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}
