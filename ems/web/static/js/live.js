// The daemon's present state, asked for each second, and whether it can be trusted.
import { get } from "./api.js";
import { seconds, useTimeZone } from "./format.js";

const EVERY_MS = 1000;
const PATIENCE_MS = 5000;

export const live = {
  site: null,
  status: null,
  flows: null,
  role: null,
  needsToken: false,
  /** When the connection was last known to work, if it is lost. */
  lostSince: null,
  /** Grows with each action from this page, so that views know to ask again. */
  actions: 0,
};

const listeners = [];
let answeredAt = Date.now();
let siteVersion;
let knowsRole = false;
let turn = 0;
let timer;

export const onChange = (listener) => listeners.push(listener);

/** Changes when there is a new plan or a quarter hour has ended. */
export const dayVersion = () => `${live.status.plan_id} ${Math.floor(seconds(live.flows.time) / 900)}`;

export async function refresh({ withRole = false } = {}) {
  const mine = ++turn;
  clearTimeout(timer);
  knowsRole &&= !withRole;
  let news;
  try {
    news = await ask();
  } catch (error) {
    // It may come back with other tokens, or as another site.
    [knowsRole, siteVersion] = [false, undefined];
    news = error.status === 401 ? { needsToken: true, role: null, lostSince: null } : { lostSince: answeredAt };
  }
  if (mine !== turn) return;
  if (news.status) {
    [answeredAt, knowsRole, siteVersion] = [Date.now(), true, versionOf(news.status)];
    if (news.site !== live.site) useTimeZone(news.site.timezone);
  }
  Object.assign(live, news);
  timer = setTimeout(refresh, live.needsToken ? 30 * EVERY_MS : EVERY_MS);
  listeners.forEach((listener) => listener());
}

// A reload and a change of strategy are each followed by a new plan.
const versionOf = (status) => [status.plan_id, status.strategy, ...Object.keys(status.devices)].join();

async function ask() {
  const options = { signal: AbortSignal.timeout(PATIENCE_MS) };
  const role = knowsRole ? live.role : (await get("session", {}, options)).role;
  const [status, flows] = await Promise.all([get("status", {}, options), get("flows", {}, options)]);
  const site = versionOf(status) === siteVersion ? live.site : await get("site", {}, options);
  return { site, status, flows, role, needsToken: false, lostSince: null };
}

/** A function to call on each change. It asks again, one request at a time, once `version` differs. */
export function follow(version, ask, use) {
  let shown;
  let isAsking = false;
  return async function update() {
    const wanted = version();
    if (isAsking || wanted === shown || live.lostSince) return;
    isAsking = true;
    const [answer, error] = await ask().then((value) => [value, null], (cause) => [null, cause]);
    isAsking = false;
    const mayPass = error && [0, 401, 429].includes(error.status);
    shown = mayPass ? undefined : wanted;
    use(answer, error);
    if (!error) update();
  };
}
