// On air: what each channel shows, what comes next, and how it fares.

import { duration } from "../../shared/time.js";
import { get, route, send } from "../api.js";
import { confirmThen, toast } from "../kit/dialogs.js";
import { button, dotted, meter, pageHead } from "../kit/parts.js";
import { h } from "../kit/view.js";
import { stopwatch } from "../kit/words.js";
import { DAY } from "../kit/zone.js";
import { filmOf, glanceAtLibrary, library, thumbnail } from "../library/films.js";
import { playNow, scheduleFilm } from "../schedule/booking.js";
import { marks, showJob } from "../schedule/job.js";
import { startOf } from "../schedule/lineup.js";
import { clock, dayAndClock, now, station, zoneLabel } from "../station.js";
import { gauges } from "./gauges.js";
import { Monitor } from "./monitor.js";

/**
 * @typedef {import("../types.js").Channel} Channel
 * @typedef {import("../types.js").Job} Job
 */

const MOST_COMING = 5;

/** What is on: a heading, a title and a remark. @param {Channel["now"]} on */
function describe({ source, title, job }) {
  const covered = job ? `“${job.title}” runs on behind it.` : "The schedule returns when it ends.";
  /** @type {Record<typeof source, [string, string, string?]>} */
  const words = {
    film: ["Now showing", title ?? ""],
    live: ["Now", "A live source", covered],
    filler: ["Between films", title ?? "", "Filler plays until the next film."],
    slate: ["Between films", "Intermission", "Viewers see the slate until the next film."],
    fallback: ["Now", "The fallback", "The live source is lost, or too weak."],
    off: ["Now", "Off air", "Nothing is going out."],
  };
  return words[source];
}

/** @param {Job | null} job */
function progress(job) {
  if (!job?.ends_at) return null;
  const [start, end] = [startOf(job), Date.parse(job.ends_at)];
  return h(
    "div.position",
    {},
    meter(
      "How much of the film has been shown",
      Math.min(100, Math.max(0, (100 * (now() - start)) / (end - start))),
    ),
    h(
      "p.soft.small",
      {},
      h("span", {}, `${clock(start)} – ${clock(end)}`),
      h("span", {}, `${stopwatch((end - now()) / 1000)} left`),
    ),
  );
}

/** @param {Channel} channel */
function controls({ name, now: { job } }) {
  /** @param {string} verb @param {string} consequence @param {string} outcome */
  const ask = (verb, consequence, outcome) => () =>
    confirmThen(`${verb} “${job?.title}”?`, consequence, `${verb} the film`, async () => {
      const { now } = await /** @type {Promise<Channel>} */ (get(route`/channels/${name}`));
      if (now.job?.id !== job?.id) throw new Error("that film is no longer on");
      await send("POST", route`/channels/${name}/${verb.toLowerCase()}`);
      toast(`“${job?.title}” is ${outcome}`);
    });
  const skip = ask(
    "Skip",
    "Films that were put straight after it move up. The others keep their times.",
    "skipped",
  );
  const stop = ask("Stop", "It goes off the air at once. Every other film keeps its time.", "stopped");
  return h(
    "div.actions",
    {},
    button("Play now", () => playNow({ channel: name }), { icon: "play", look: "primary" }),
    button("Skip", skip, { icon: "skip", disabled: !job }),
    button("Stop", stop, { icon: "stop", disabled: !job }),
  );
}

/** @param {Channel} channel */
function upNext({ name, next }) {
  if (!next) {
    const step =
      library.films.length > 0
        ? button("Schedule a film", () => scheduleFilm({ channel: name }), { look: "link" })
        : h("a", { href: "#/library" }, "Upload your first film");
    return h("div.next", {}, h("h3.eyebrow", {}, "Next"), h("p.soft", {}, "Nothing is scheduled. ", step));
  }
  const wait = startOf(next) - now();
  const countdown =
    wait <= 0 ? "when ready" : `in ${wait < DAY ? stopwatch(Math.ceil(wait / 1000)) : duration(wait)}`;
  return h(
    "div.next",
    {},
    h("h3.eyebrow", {}, "Next", h("span.countdown", { role: "timer" }, countdown)),
    h(
      "button.entry",
      { type: "button", onclick: () => showJob(next) },
      thumbnail(filmOf(next)),
      h(
        "span.about",
        {},
        h("bdi", {}, next.title),
        h("span.marks", {}, h("span.soft.small", {}, dayAndClock(startOf(next))), marks(next)),
      ),
    ),
  );
}

/** @param {Channel} channel @param {Monitor | undefined} monitor */
function card(channel, monitor) {
  const [heading, title, remark] = describe(channel.now);
  return h(
    "section.card.channel",
    { key: channel.name, "aria-label": `Channel ${channel.name}` },
    monitor?.view(channel),
    h(
      "div.desk",
      {},
      h("p.eyebrow", {}, dotted(station.channels.length > 1 && channel.name, heading)),
      h("h2", { dir: "auto" }, title),
      remark !== undefined && h("p.soft", {}, remark),
      progress(channel.now.job),
      controls(channel),
      upNext(channel),
    ),
    gauges(channel),
  );
}

/** @param {Job} job */
const poster = (job) =>
  h(
    "li",
    { key: job.id },
    h(
      "button.film",
      { type: "button", onclick: () => showJob(job) },
      thumbnail(filmOf(job)),
      h("bdi.film-title", {}, job.title),
      h("span.soft.small", {}, dotted(dayAndClock(startOf(job)), station.channels.length > 1 && job.channel)),
    ),
  );

/** @returns {import("../types.js").Page} */
export function openOnAir() {
  /** @type {Channel[]} */
  let channels = [];
  /** @type {Job[]} */
  let coming = [];
  /** @type {Map<string, Monitor>} */
  const monitors = new Map();

  async function load() {
    const path = route`/jobs?play_status=pending&limit=${MOST_COMING + station.channels.length}`;
    [{ channels }, { jobs: coming }] = await Promise.all([
      /** @type {Promise<{channels: Channel[]}>} */ (get("/channels")),
      /** @type {Promise<{jobs: Job[]}>} */ (get(path)),
      glanceAtLibrary(),
    ]);
    channels.sort(
      (a, b) => Number(b.name === station.default_channel) - Number(a.name === station.default_channel),
    );
    for (const channel of channels) {
      if (!monitors.has(channel.name)) monitors.set(channel.name, new Monitor());
      void monitors.get(channel.name)?.refresh(channel);
    }
  }

  function view() {
    const later = coming
      .filter(({ id }) => !channels.some(({ next }) => next?.id === id))
      .slice(0, MOST_COMING);
    return [
      pageHead("On air", `Times are in ${zoneLabel()}.`),
      channels.map((channel) => card(channel, monitors.get(channel.name))),
      later.length > 0 &&
        h(
          "section.later",
          {},
          h("header", {}, h("h2", {}, "Later"), h("a.small", { href: "#/schedule" }, "The whole schedule")),
          h("ul.films", {}, later.map(poster)),
        ),
    ];
  }

  function leave() {
    for (const monitor of monitors.values()) monitor.stop();
  }

  return { load, view, leave };
}
