// A week, with each film at its true length.

import { clockTime } from "../../shared/time.js";
import { h } from "../kit/view.js";
import { HOUR, MINUTE, spellDay } from "../kit/zone.js";
import { clock, now, station, today } from "../station.js";
import { canMove, moveJob, showJob } from "./job.js";
import { jobState, placeOn } from "./lineup.js";

/**
 * @typedef {import("./lineup.js").Showing} Showing
 * @typedef {object} Week
 * @property {string[]} days
 * @property {string} chosen The day whose running order is shown.
 * @property {Showing[]} showings
 * @property {number} zoom
 * @property {(day: string) => void} choose
 * @property {(wall: string) => void} add
 */

const DAY_MINUTES = 24 * 60;
const STEP_MINUTES = 15;

/** The showing that is being dragged, and how far below its top it was taken. @type {{job: Showing["job"], grip: number} | undefined} */
let dragged;

/** @param {{from: number, minutes: number}} place */
const at = ({ from, minutes }) => ({ "--from": from / 60, "--hours": minutes / 60 });

/** The quarter of an hour under the pointer. @param {string} day @param {MouseEvent} event @param {number} [grip] */
function wallAt(day, event, grip = 0) {
  const { top, height } = /** @type {HTMLElement} */ (event.currentTarget).getBoundingClientRect();
  const minutes =
    Math.round((((event.clientY - grip - top) / height) * DAY_MINUTES) / STEP_MINUTES) * STEP_MINUTES;
  const within = Math.min(Math.max(minutes, 0), DAY_MINUTES - STEP_MINUTES);
  return new Date(Date.parse(day) + within * MINUTE).toISOString().slice(0, 16);
}

/** @param {Showing} showing @param {ReturnType<typeof placeOn>} place */
function block({ job, start, end, cutAt, cutsIn, clashes }, place) {
  const [whole, lost] = [place(start, end), cutAt === undefined ? undefined : place(cutAt, end)];
  if (!whole) return null;
  const [tone, state] = clashes ? ["warn", "at the same time as another"] : jobState(job);
  const label = `${job.title}, ${clock(start)}${job.ends_at ? ` to ${clock(end)}` : ""}, ${state}${lost ? ", cut short by the next" : ""}`;
  const ondragstart = (/** @type {DragEvent} */ event) => {
    dragged = {
      job,
      grip: event.clientY - /** @type {HTMLElement} */ (event.currentTarget).getBoundingClientRect().top,
    };
  };
  return h(
    "button.block",
    {
      key: job.id,
      type: "button",
      class: [cutsIn && "cuts-in", !job.ends_at && "guessed"].filter(Boolean).join(" "),
      "data-tone": tone,
      "aria-label": label,
      title: label,
      style: at(whole),
      draggable: String(canMove(job)),
      onclick: () => showJob(job),
      ondragstart,
      ondragend: () => {
        dragged = undefined;
      },
    },
    lost && h("span.lost", { style: at(lost) }),
    h(
      "span.label",
      {},
      h("bdi", {}, job.title),
      h("span.when", {}, clock(start), job.origin === "nocodb" && " · NocoDB"),
    ),
  );
}

/** @param {string} day @param {Week} week */
function column(day, { showings, chosen, add }) {
  const place = placeOn(day, station.timezone);
  const [past, moment] = [place(0, now()), place(now(), now())];
  const props = {
    key: day,
    class: day === chosen && "chosen",
    role: "group",
    "aria-label": spellDay(day, { weekday: "long", day: "numeric", month: "long" }),
    onclick: (/** @type {MouseEvent} */ event) =>
      void (event.target === event.currentTarget && add(wallAt(day, event))),
    ondragover: (/** @type {DragEvent} */ event) => void (dragged && event.preventDefault()),
    ondrop: (/** @type {DragEvent} */ event) =>
      void (dragged && moveJob(dragged.job, wallAt(day, event, dragged.grip))),
  };
  return h(
    "div.column",
    props,
    past && h("span.past", { style: at(past) }),
    moment && h("span.moment", { style: at(moment) }),
    showings.filter(({ takesAir }) => takesAir).map((showing) => block(showing, place)),
  );
}

/** @param {Week} week */
export function timeline(week) {
  const { days, chosen, choose, zoom } = week;
  const head = (/** @type {string} */ day) =>
    h(
      "button.day",
      {
        key: day,
        type: "button",
        class: day === today() && "today",
        "aria-pressed": String(day === chosen),
        "aria-label": spellDay(day, { weekday: "long", day: "numeric", month: "long" }),
        onclick: () => choose(day),
      },
      h("span.eyebrow", {}, spellDay(day, { weekday: "short" })),
      h("span.date", {}, spellDay(day, { day: "numeric" })),
    );
  const hours = Array.from({ length: 24 }, (_, hour) =>
    h("span", {}, hour > 0 && clockTime(hour * HOUR, "UTC").replace(/:00(?=\s)/, "")),
  );
  return h(
    "div.week",
    { style: { "--zoom": zoom } },
    h("div.days", {}, days.map(head)),
    h(
      "div.grid",
      {},
      h("div.hours", { "aria-hidden": "true" }, hours),
      days.map((day) => column(day, week)),
    ),
  );
}

/** Scrolls the timeline so that this minute of the day is a little below its top. @param {number} minute */
export function scrollToMinute(minute) {
  const week = document.querySelector(".week");
  const height = week?.querySelector(".grid")?.clientHeight ?? 0;
  week?.scrollTo({ top: (minute / DAY_MINUTES) * height - week.clientHeight / 4 });
}
