// Log: recent events, as they happen.

import { API, get, route } from "../api.js";
import { act } from "../kit/dialogs.js";
import { button, empty, pageHead, pill, searchBox } from "../kit/parts.js";
import { h, redraw, reload } from "../kit/view.js";
import { matches, sentence } from "../kit/words.js";
import { showJob } from "../schedule/job.js";
import { day, station, zoneLabel } from "../station.js";

/** @typedef {import("../types.js").StationEvent} StationEvent */

/** @type {Record<string, [import("../kit/parts.js").Tone, string]>} */
const KINDS = {
  prepared: ["good", "Prepared"],
  preparation_failed: ["bad", "Preparation failed"],
  preparation_late: ["warn", "Running late"],
  film_missing: ["warn", "Film missing"],
  on_air: ["live", "On air"],
  ended: ["plain", "Ended"],
  not_shown: ["bad", "Not shown"],
  publish_started: ["busy", "Publishing"],
  publish_ended: ["plain", "Publisher left"],
  live_on: ["live", "Live source"],
  live_off: ["plain", "Back to schedule"],
  fallback_on: ["warn", "Fallback on"],
  fallback_off: ["good", "Fallback off"],
  recorded: ["good", "Recorded"],
  recording_failed: ["bad", "Recording failed"],
  pull_up: ["good", "Pull up"],
  pull_down: ["bad", "Pull down"],
  relay_up: ["good", "Relay up"],
  relay_down: ["bad", "Relay down"],
};

/** @param {StationEvent} event @param {Intl.DateTimeFormat} clock */
function row({ id, at, event, message, trouble, job }, clock) {
  const open = () => act(async () => showJob(await get(route`/jobs/${job ?? ""}`)));
  // A message may begin with a stream's name, which must keep its case.
  const text = /^\S+\//.test(message) ? `${message}.` : sentence(message);
  return h(
    "li.event",
    { key: id },
    h("time.soft.small", { datetime: at }, clock.format(Date.parse(at))),
    pill(KINDS[event] ?? [trouble ? "warn" : "plain", sentence(event.replaceAll("_", " ")).slice(0, -1)]),
    h("p", {}, text, " ", job !== null && button("Details", open, { look: "link" })),
  );
}

/** @returns {import("../types.js").Page} */
export function openLog() {
  /** Newest first. @type {StationEvent[]} */
  let events = [];
  /** @type {EventSource | undefined} */
  let source;
  let [search, onlyTrouble, isStale] = ["", false, true];

  function leave() {
    source?.close();
    source = undefined;
    document.removeEventListener("visibilitychange", leave);
  }

  async function load() {
    if (source && !isStale) return;
    isStale = false;
    events = (await /** @type {Promise<{events: StationEvent[]}>} */ (get("/events"))).events.reverse();
    if (source || document.hidden || location.hash !== "#/log") return;
    source = new EventSource(API + route`/events/stream?after=${events[0]?.id ?? 0}`);
    source.onmessage = () => {
      isStale = true;
      reload();
    };
    // The next load begins anew, which is right also after a restart.
    source.onerror = leave;
    // A browser has six connections to a server, for all its tabs.
    document.addEventListener("visibilitychange", leave);
  }

  function list() {
    if (events.length === 0) {
      const advice =
        "Films that are prepared or go on air, live sources, relays and any trouble appear here as they happen.";
      return h("div.card", {}, empty("log", "Nothing has happened yet", advice));
    }
    const found = events.filter(
      ({ trouble, message }) => (trouble || !onlyTrouble) && matches(message, search),
    );
    if (found.length === 0)
      return h(
        "div.card",
        {},
        empty("log", search ? "Nothing matches" : "No trouble", "The log has other events."),
      );
    const clock = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", timeZone: station.timezone });
    /** @type {Map<string, StationEvent[]>} */
    const days = new Map();
    for (const event of found) {
      const name = day(Date.parse(event.at));
      days.get(name)?.push(event) ?? days.set(name, [event]);
    }
    return [...days].map(([name, own]) =>
      h(
        "section.card.list-card",
        { key: name },
        h("header", {}, h("h2", {}, name)),
        h(
          "ol.rows",
          {},
          own.map((event) => row(event, clock)),
        ),
      ),
    );
  }

  function view() {
    const find = searchBox("Search the log", (text) => {
      search = text;
      redraw();
    });
    const onchange = () => {
      onlyTrouble = !onlyTrouble;
      redraw();
    };
    const filter = h("label.check", {}, h("input", { type: "checkbox", onchange }), "Only trouble");
    return [
      pageHead("Log", `Since the server started, in ${zoneLabel()}.`, events.length > 0 && [filter, find]),
      list(),
    ];
  }

  return { load, view, leave };
}
