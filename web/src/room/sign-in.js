// Trades the admin token for a cookie, which scripts cannot read.

import { ApiError, get, link, send } from "./api.js";
import { messageOf } from "./kit/dialogs.js";
import { field, note } from "./kit/parts.js";
import { h, redraw, reload } from "./kit/view.js";

let failure = "";
let linkedToken = "";

/** Takes the token out of a sign-in link, before it can be bookmarked or shared. */
export function takeTokenFromAddress() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null) return;
  history.replaceState(null, "", location.pathname);
  [linkedToken, link.isSignedIn] = [token, undefined];
}

/** Finds out whether this browser is signed in. */
export async function greet() {
  if (linkedToken) {
    await signIn(linkedToken);
    if (link.isReachable) linkedToken = "";
  } else {
    link.isSignedIn = (await /** @type {Promise<{signed_in: boolean}>} */ (get("/session"))).signed_in;
  }
}

/** @param {string} token */
async function signIn(token) {
  try {
    await send("POST", "/session", { token });
    [failure, link.isSignedIn] = ["", true];
  } catch (error) {
    const isWrong = error instanceof ApiError && error.status === 401;
    failure = isWrong ? "That is not this server’s admin token." : messageOf(error);
    if (link.isReachable) link.isSignedIn = false;
  }
}

export async function signOut() {
  await send("DELETE", "/session");
  link.isSignedIn = false;
}

/** @param {SubmitEvent} event */
async function onsubmit(event) {
  event.preventDefault();
  const typed = String(new FormData(/** @type {HTMLFormElement} */ (event.target)).get("token")).trim();
  // People paste the whole link, too.
  await signIn(new URLSearchParams(typed.match(/^https?:.*#(.*)/)?.[1]).get("token") ?? typed);
  redraw();
  reload();
}

export function signInView() {
  const token = h("input", {
    name: "token",
    type: "password",
    required: true,
    autofocus: true,
    autocomplete: "current-password",
  });
  return h(
    "main.door",
    {},
    h(
      "form.card.stack",
      { onsubmit },
      h("img", { src: "/assets/shared/icon.svg", alt: "", width: 56, height: 56 }),
      h("div", {}, h("h1", {}, "Matinee"), h("p.soft", {}, "Sign in to the control room.")),
      field("Admin token", token),
      failure !== "" && h("div.failure", { role: "alert" }, note("bad", failure)),
      h("button.primary", {}, "Sign in"),
      h(
        "p.soft.small",
        {},
        "Whoever set Matinee up has the token. Its first start prints a sign-in link, and keeps the token in the file ",
        h("code", {}, "admin-token"),
        " in its data folder.",
      ),
    ),
  );
}
