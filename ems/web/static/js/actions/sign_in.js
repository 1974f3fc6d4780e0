// Signing in with a token, and out again.
import { get, keepToken } from "../api.js";
import { h } from "../dom.js";
import { refresh } from "../live.js";
import { field } from "../parts.js";
import { openDialog } from "./dialog.js";

/** `then` is the action that called for it. That needs the operator's token. */
export function signIn(then) {
  const input = h("input", { name: "token", type: "password", required: true, autocomplete: "off" });
  const how = ["On the daemon's computer, ", h("code", null, "ems console"), " prints a link, as does a demo when it starts. Open it, or paste it here."];
  openDialog({
    title: then ? "Sign in as operator" : "Sign in",
    content: [h("p", null, how), field("Link or token", input)],
    button: "Sign in",
    async submit(values) {
      const token = values.token.trim().split("#token=").at(-1);
      const role = await roleOf(token);
      if (!role) throw new Error("This is not one of this daemon's tokens.");
      if (then && role !== "operator") throw new Error("This is the viewer's token, which cannot act.");
      keepToken(token);
      await refresh({ withRole: true });
      if (then) setTimeout(then);
    },
  });
}

async function roleOf(token) {
  try {
    return /^[!-~]+$/.test(token) && (await get("session", {}, { token })).role;
  } catch (error) {
    if (error.status === 401) return null;
    throw error;
  }
}

export function signOut() {
  keepToken(null);
  location.reload();
}
