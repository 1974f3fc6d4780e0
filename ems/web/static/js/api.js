// Requests to the daemon. The token stays in this tab, and travels in a header, never in a URL.

const KEY = "ems-token";

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function keepToken(token) {
  if (token) sessionStorage.setItem(KEY, token);
  else sessionStorage.removeItem(KEY);
}

/** Takes the token of a link from `ems console` out of the address bar and the history. */
export function takeTokenFromLink() {
  const [, token] = location.hash.match(/^#token=([\w.~+/=-]+)$/) ?? [];
  if (!token) return false;
  keepToken(token);
  history.replaceState(null, "", location.pathname);
  return true;
}

async function request(path, { token = sessionStorage.getItem(KEY), ...options }) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  let response;
  try {
    response = await fetch(`api/v1/${path}`, { ...options, headers });
  } catch {
    const doubt = options.method === "POST" ? " The audit log will tell whether it was done." : "";
    throw new Refusal(0, `The daemon does not answer.${doubt}`);
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => ({}));
  throw new Refusal(response.status, body.error ?? `The server answered ${response.status}.`);
}

function withQuery(path, query = {}) {
  const pairs = Object.entries(query).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const given = pairs.filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export async function get(path, query, options = {}) {
  return (await request(withQuery(path, query), options)).json();
}

export async function post(path, body) {
  return (await request(path, { method: "POST", body: JSON.stringify(body) })).json();
}

export async function download(path, query) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await (await request(withQuery(path, query), {})).blob());
  link.download = path;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
}
