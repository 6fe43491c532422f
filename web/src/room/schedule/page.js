// Schedule: a week's timeline, and the running order of one day.

import { duration } from "../../shared/time.js";
import { get, route } from "../api.js";
import { icon } from "../kit/icons.js";
import { button, dotted, empty, iconButton, meter, pageHead, select } from "../kit/parts.js";
import { h, redraw, reload } from "../kit/view.js";
import { addDays, instantOf, spellDay } from "../kit/zone.js";
import { filmOf, glanceAtLibrary, thumbnail } from "../library/films.js";
import { clock, day as dayOf, now, station, today, wall, zoneLabel } from "../station.js";
import { scheduleFilm, soon } from "./booking.js";
import { marks, showJob } from "./job.js";
import { lineUp } from "./lineup.js";
import { scrollToMinute, timeline } from "./timeline.js";

/**
 * @typedef {import("../types.js").Job} Job
 * @typedef {import("./lineup.js").Showing} Showing
 */

const ZOOMS = [0.5, 1, 2, 4, 8];
const USUAL_TIME = "20:00";

/** @param {string} channel @param {string} from @param {string} until */
async function jobsBetween(channel, from, until) {
  const jobs = [];
  const path = route`/jobs?channel=${channel}&from=${from}&until=${until}&limit=1000`;
  for (let cursor = ""; ; ) {
    const page = await /** @type {Promise<{jobs: Job[], next: string | null}>} */ (get(path + cursor));
    jobs.push(...page.jobs);
    if (!page.next) return jobs;
    cursor = route`&cursor=${page.next}`;
  }
}

/** A showing, and what lies between it and the next. @param {Showing} showing */
function entry({ job, start, end, takesAir, cutAt, clashes, freeUntil }) {
  const length = job.length_seconds === null ? "Length unknown" : duration(job.length_seconds * 1000);
  const isOpen = job.play_status === "pending" || job.play_status === "streaming";
  const fill = () => scheduleFilm(isOpen ? { after: job, channel: job.channel } : { channel: job.channel });
  const isFreeToday = freeUntil !== undefined && wall(freeUntil).slice(0, 10) === wall(start).slice(0, 10);
  return h(
    "li",
    { key: job.id },
    h(
      "button.entry",
      { type: "button", class: !takesAir && "void", onclick: () => showJob(job) },
      thumbnail(filmOf(job)),
      h(
        "span.about",
        {},
        h("bdi", {}, job.title),
        h("span.soft.small", {}, dotted(clock(start), length)),
        h("span.marks", {}, marks(job)),
        job.prep_status === "running" && meter("Preparation", job.progress?.percent ?? 0),
      ),
    ),
    clashes &&
      h("p.between.overlap", {}, icon("warning"), "Another starts at the same time, and only one is shown"),
    cutAt !== undefined &&
      h("p.between.overlap", {}, icon("warning"), `Overlap: loses its last ${duration(end - cutAt)}`),
    isFreeToday &&
      h(
        "p.between",
        {},
        `Gap of ${duration(freeUntil - end)}`,
        freeUntil > now() && button("Fill", fill, { look: "link", about: `after ${job.title}` }),
      ),
  );
}

/** @returns {import("../types.js").Page} */
export function openSchedule() {
  let [channel, first, chosen, zoom] = ["", "", "", 1];
  /** @type {Showing[]} */
  let showings = [];
  let scrolledFor = "";

  async function load() {
    if (!first) [first, chosen] = [today(), today()];
    if (!station.channels.includes(channel)) channel = station.default_channel;
    const asked = channel + first;
    // From the day before, for a film that runs past midnight.
    const [jobs] = await Promise.all([
      jobsBetween(channel, addDays(first, -1), addDays(first, 7)),
      glanceAtLibrary(),
    ]);
    if (asked !== channel + first) return;
    showings = lineUp(jobs);
    if (scrolledFor !== asked) requestAnimationFrame(scrollToFilms);
    scrolledFor = asked;
  }

  function scrollToFilms() {
    const dawn = instantOf(`${first}T00:00`, station.timezone);
    const listed = showings.filter(({ takesAir, start }) => takesAir && start >= dawn);
    const { start = now() } = listed.find(({ end }) => end > now()) ?? listed[0] ?? {};
    const [hour = 0, minute = 0] = wall(start).slice(11).split(":").map(Number);
    scrollToMinute(hour * 60 + minute);
  }

  /** @param {string} day @param {string} [name] */
  function go(day, name = channel) {
    if (day !== first || name !== channel) showings = [];
    [first, chosen, channel] = [day, day, name];
    redraw();
    reload();
  }

  /** @param {number} step */
  function zoomBy(step) {
    zoom = ZOOMS[ZOOMS.indexOf(zoom) + step] ?? zoom;
    redraw();
    scrollToFilms();
  }

  const add = () => scheduleFilm({ channel, at: chosen > today() ? `${chosen}T${USUAL_TIME}` : soon() });

  function runningOrder() {
    const own = showings.filter(({ start }) => wall(start).startsWith(chosen));
    const advice =
      "Pick a film from the library, and give it a time. Matinee prepares it and puts it on air by itself.";
    const nothing =
      chosen < today()
        ? empty("calendar", "Nothing was shown", "This day had no films.")
        : empty("calendar", "Nothing is scheduled", advice, button("Schedule a film", add, { icon: "plus" }));
    return h(
      "section.card.order",
      { "aria-label": "Running order" },
      h("h2", {}, dayOf(instantOf(`${chosen}T12:00`, station.timezone))),
      own.length > 0 ? h("ol", {}, own.map(entry)) : nothing,
    );
  }

  function view() {
    const days = Array.from({ length: 7 }, (_, index) => addDays(first, index));
    const span = [first, addDays(first, 6)].map((day) => spellDay(day, { day: "numeric", month: "short" }));
    const channels = select(
      "channel",
      station.channels.map((name) => [name, name]),
      channel,
      (name) => go(first, name),
    );
    const choose = (/** @type {string} */ day) => {
      chosen = day;
      redraw();
    };
    return [
      pageHead(
        "Schedule",
        `Times are in ${zoneLabel()}.`,
        station.channels.length > 1 && h("label", {}, h("span.unseen", {}, "Channel"), channels),
        button("Add a film", add, { icon: "plus", look: "primary" }),
      ),
      h(
        "div.planner",
        {},
        h(
          "section.card.calendar",
          { "aria-label": "Week" },
          h(
            "header",
            {},
            iconButton("left", "Previous week", () => go(addDays(first, -7))),
            iconButton("right", "Next week", () => go(addDays(first, 7))),
            h("h2", {}, span.join(" – ")),
            first !== today() && button("Today", () => go(today()), { look: "small" }),
            iconButton("minus", "Zoom out", () => zoomBy(-1)),
            iconButton("plus", "Zoom in", () => zoomBy(1)),
          ),
          timeline({ days, chosen, showings, zoom, choose, add: (at) => scheduleFilm({ channel, at }) }),
        ),
        runningOrder(),
      ),
    ];
  }

  return { load, view };
}
