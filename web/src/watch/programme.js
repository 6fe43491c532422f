// Now, next and the coming days, in the viewer's zone.

import { byId, element, setText } from "../shared/dom.js";
import { clockTime, dayName, duration, zoneName } from "../shared/time.js";
import { nowAndComing } from "./guide.js";

/** @typedef {import("./guide.js").Film} Film */

const MOST_LISTED = 100;

/** What the list was last drawn from. Drawing it every second would lose the viewer's selection. */
let listed = "";

/** @param {string} channel @param {Film[]} films @param {number} now */
export function showProgramme(channel, films, now) {
  const { current, coming } = nowAndComing(films, now);
  byId("showing", HTMLElement).hidden = false;
  byId("programme", HTMLElement).hidden = false;
  document.title = `${current ? `${current.title} · ` : ""}${channel} · Matinee`;

  const progress = byId("now-progress", HTMLProgressElement);
  progress.hidden = !current;
  setText("now-label", current ? "Now showing" : "Now");
  setText("now-title", current?.title ?? "Intermission");
  setText(
    "now-times",
    current ? `${clockTime(current.start)} – ${clockTime(current.end)}` : "No film is on.",
  );
  setText("now-left", current ? `${duration(current.end - now)} left` : "");
  if (current) progress.value = (now - current.start) / (current.end - current.start);

  const [next] = coming;
  byId("next", HTMLElement).hidden = !next;
  if (next) {
    setText("next-title", next.title);
    const when = `${dayName(next.start, now)} at ${clockTime(next.start)}`;
    setText("next-time", `${when} · in ${duration(next.start - now).replaceAll(" ", "\u00a0")}`);
  }

  const rows = [...(current ? [current] : []), ...coming].slice(0, MOST_LISTED);
  const source = JSON.stringify([rows, Boolean(current), new Date(now).toDateString()]);
  if (source !== listed) {
    listed = source;
    byId("days", HTMLElement).replaceChildren(...days(rows, now));
    setText("zone", rows.length > 0 ? `Times are in your zone, ${zoneName()}.` : "Nothing is scheduled yet.");
  }
}

/** @param {Film[]} films @param {number} now */
function days(films, now) {
  /** @type {Map<string, HTMLElement[]>} */
  const rowsByDay = new Map();
  for (const film of films) {
    const day = dayName(Math.max(film.start, now), now);
    rowsByDay.set(day, [...(rowsByDay.get(day) ?? []), row(film, now)]);
  }
  return [...rowsByDay].flatMap(([day, rows]) => [
    element("h3", { className: "eyebrow" }, day),
    element("ol", {}, ...rows),
  ]);
}

/** @param {Film} film @param {number} now */
function row({ title, start, end }, now) {
  const isOn = start <= now;
  const item = element(
    "li",
    {},
    element("time", { dateTime: new Date(start).toISOString() }, clockTime(start)),
    element("bdi", {}, title),
    element("span", { className: "length" }, isOn ? "On now" : end === null ? "" : duration(end - start)),
  );
  if (isOn) item.setAttribute("aria-current", "true");
  return item;
}
