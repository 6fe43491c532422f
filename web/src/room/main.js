// The control room: chooses the page from the address, and keeps it up to date.

import { byId } from "../shared/dom.js";
import { ApiError, link } from "./api.js";
import { frame, PAGES } from "./frame.js";
import { messageOf } from "./kit/dialogs.js";
import { note } from "./kit/parts.js";
import { draw, h, signals } from "./kit/view.js";
import { isUploading } from "./library/uploads.js";
import { greet, signInView, takeTokenFromAddress } from "./sign-in.js";
import { loadStation, station } from "./station.js";

const RELOAD_MS = 2000;

/** @param {string} hash Such as "#/library/ID". */
function visitOf(hash) {
  const [, name, ...rest] = hash.split("/");
  const section = PAGES.find((each) => each.name === name) ?? PAGES[0];
  return {
    hash,
    section,
    page: section.open(rest),
    isLoaded: false,
    isLoading: false,
    isStale: false,
    failure: "",
  };
}

takeTokenFromAddress();
let visit = visitOf(location.hash);
let wantsFocus = false;

function show() {
  const { section, page, isLoaded, failure } = visit;
  const banner =
    !link.isReachable &&
    h("p.offline", { role: "alert" }, h("strong", {}, "The server is out of reach. "), "Trying again…");
  const content = [
    failure !== "" && note("bad", failure),
    isLoaded && h("div.page", { key: visit.hash }, page.view()),
    !isLoaded && failure === "" && h("p.waiting.soft", {}, "Waiting for the server…"),
  ];
  const isInside = link.isSignedIn && station.version !== undefined;
  draw(
    byId("room", HTMLElement),
    banner,
    link.isSignedIn === false && signInView(),
    isInside && frame(section, content),
  );
  document.title = `${link.isSignedIn === false ? "Sign in" : section.title} · Matinee`;
  document.body.classList.toggle("stale", !link.isReachable);
  if (link.isSignedIn === false) {
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
    page.leave?.();
  }
  if (wantsFocus && isLoaded) {
    wantsFocus = false;
    document.querySelector("h1")?.focus({ preventScroll: true });
  }
}

async function load() {
  const current = visit;
  // What is on its way may be from before a change, so another load follows it.
  current.isStale = current.isLoading;
  if (current.isLoading || (link.isSignedIn === false && link.isReachable)) return;
  current.isLoading = true;
  try {
    if (!link.isSignedIn) await greet();
    if (link.isSignedIn) {
      await loadStation();
      if (current === visit) await current.page.load();
      [current.isLoaded, current.failure] = [true, ""];
    }
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    current.failure = link.isReachable && link.isSignedIn ? messageOf(error) : "";
  } finally {
    current.isLoading = false;
  }
  signals.dispatchEvent(new Event("redraw"));
  if (current.isStale && current === visit) void load();
}

addEventListener("hashchange", () => {
  takeTokenFromAddress();
  if (visit.page.hasUnsaved?.() && !confirm("Leave without saving your corrections?")) {
    return history.pushState(null, "", visit.hash);
  }
  visit.page.leave?.();
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  [visit, wantsFocus] = [visitOf(location.hash), true];
  scrollTo(0, 0);
  show();
  void load();
});
addEventListener("beforeunload", (event) => {
  if (isUploading() || visit.page.hasUnsaved?.()) event.preventDefault();
});
signals.addEventListener("redraw", show);
signals.addEventListener("reload", load);
document.addEventListener("visibilitychange", () => document.hidden || load());
setInterval(() => document.hidden || visit.isLoading || load(), RELOAD_MS);
setInterval(() => document.hidden || signals.dispatchEvent(new Event("redraw")), 1000);
void load();
