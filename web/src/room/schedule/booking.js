// The forms that put a film on the schedule, or on air.

import { duration } from "../../shared/time.js";
import { get, route, send } from "../api.js";
import { act, openForm, report } from "../kit/dialogs.js";
import { empty, field, searchBox, select } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";
import { matches } from "../kit/words.js";
import { instantOf, MINUTE, spellDay, wallTime } from "../kit/zone.js";
import { jobTitle, library, refreshLibrary, thumbnail } from "../library/films.js";
import { dayAndClock, now, station, wall, zoneLabel } from "../station.js";

/**
 * @typedef {import("../types.js").Job} Job
 * @typedef {{film?: string, channel?: string, at?: string, after?: Job}} Wish What is known beforehand.
 */

const MOST_OFFERED = 40;
const QUARTER = 15 * MINUTE;

/** @param {string | undefined} given A film that is not to be chosen. */
function filmPicker(given) {
  let [chosen, search] = [given, ""];
  const film = () => library.films.find(({ id }) => id === chosen);

  /** @param {import("../types.js").Film} film */
  function option(film) {
    const onchange = () => {
      chosen = film.id;
      redraw();
    };
    return h(
      "label.pick",
      { key: film.id },
      h("input", {
        type: "radio",
        name: "film",
        value: film.id,
        required: true,
        checked: film.id === chosen,
        onchange,
      }),
      thumbnail(film),
      h("bdi", {}, film.title),
      h("span.soft.small", {}, film.length_seconds !== null && duration(film.length_seconds * 1000)),
    );
  }

  function view() {
    const usable = library.films.filter(({ id, state }) => (given ? id === given : state !== "unreadable"));
    const found = usable.filter(({ id, path }) => id === chosen || matches(path, search));
    const find = searchBox("Find a film", (text) => {
      search = text;
      redraw();
    });
    const more =
      found.length > MOST_OFFERED ? "Type part of a name to find the other films." : "No film has that name.";
    const list = h(
      "div.picks",
      { role: "radiogroup", "aria-label": "Film" },
      found.filter(({ id }, index) => index < MOST_OFFERED || id === chosen).map(option),
      (found.length === 0 || found.length > MOST_OFFERED) && h("p.soft.small", {}, more),
    );
    return h("div.picker", {}, !given && find, list);
  }

  const title = () => (chosen ? jobTitle(chosen) : Promise.reject(new Error("choose a film")));
  return { view, film, title };
}

/** Opens `form`, or sends a newcomer to the library. @param {Parameters<typeof openForm>[0]} form */
function openWithLibrary(form) {
  return act(async () => {
    await refreshLibrary(5000);
    if (library.films.some(({ state }) => state !== "unreadable")) return openForm(form);
    const fields = () =>
      empty("film", "The library is empty", "Upload a film first, and then it can be shown.");
    openForm({
      ...form,
      action: "Go to the library",
      fields,
      submit: async () => location.assign("#/library"),
    });
  });
}

/** @param {string} chosen */
export const channelField = (chosen) =>
  station.channels.length > 1 &&
  field(
    "Channel",
    select(
      "channel",
      station.channels.map((name) => [name, name]),
      chosen,
    ),
  );

/** @param {string} value @param {(wall: string) => void} [change] @param {string} [hint] */
export function timeField(value, change, hint) {
  const oninput = (/** @type {{target: HTMLInputElement}} */ { target }) => change?.(target.value);
  const input = h("input", {
    name: "at",
    type: "datetime-local",
    required: true,
    max: "9999-12-31T23:59",
    value,
    oninput,
  });
  return field(`Starts (${zoneLabel()})`, input, hint);
}

/** The next quarter of an hour. */
export const soon = () => wall(Math.ceil(now() / QUARTER) * QUARTER);

/** @param {Job} job */
export function changeFilm(job) {
  const picker = filmPicker(undefined);
  return openWithLibrary({
    title: `Show another film in place of “${job.title}”`,
    action: "Change the film",
    fields: picker.view,
    async submit() {
      const title = await picker.title();
      report(`“${title}” takes its place`, await send("PATCH", route`/jobs/${job.id}`, { title }));
    },
  });
}

/** @param {Wish} wish */
export function playNow({ film, channel }) {
  const picker = filmPicker(film);
  const warning =
    "It takes the place of what is on as soon as it is prepared, which can take a while for a film that has not been shown before.";
  return openWithLibrary({
    title: "Play a film now",
    action: "Play now",
    fields: () => [
      picker.view(),
      !channel && channelField(station.default_channel),
      h("p.soft.small", {}, warning),
    ],
    async submit(value) {
      const path = route`/channels/${channel ?? (value("channel") || station.default_channel)}/play`;
      const job = await /** @type {Promise<Job>} */ (send("POST", path, { title: await picker.title() }));
      report(`“${job.title}” goes on air as soon as it is ready`, job);
    },
  });
}

/** @param {Wish} wish */
export function scheduleFilm({ film, channel = station.default_channel, at = soon(), after }) {
  const picker = filmPicker(film);
  let [start, follows] = [at, after !== undefined];

  function when() {
    const length = picker.film()?.length_seconds;
    const hint =
      length && start
        ? `Ends: ${dayAndClock(instantOf(start.slice(0, 16), station.timezone) + length * 1000)}`
        : undefined;
    const change = (/** @type {string} */ wall) => {
      start = wall;
      redraw();
    };
    const weekday = start ? spellDay(start.slice(0, 10), { weekday: "long" }) : "week";
    const repeat = select(
      "repeat",
      [
        ["", "Once"],
        ["daily", "Every day"],
        ["weekly", `Every ${weekday}`],
      ],
      "",
    );
    return h("div.pair", {}, timeField(at, change, hint), field("Repeat", repeat));
  }

  function fields() {
    const choose = (/** @type {string} */ value) => {
      follows = value === "after";
      redraw();
    };
    const how =
      after &&
      select(
        "how",
        [
          ["after", `Straight after “${after.title}”`],
          ["at", "At a time of its own"],
        ],
        "after",
        choose,
      );
    return [picker.view(), how && field("When", how), !follows && [when(), channelField(channel)]];
  }

  /** @param {(name: string) => string} value */
  async function submit(value) {
    const request = { title: await picker.title(), channel: value("channel") || channel };
    if (value("repeat")) return addSeries(request, value("at"), value("repeat") === "weekly");
    const time = follows ? { after: after?.id } : { run_at: value("at") };
    const job = await /** @type {Promise<Job>} */ (send("POST", "/jobs", { ...request, ...time }));
    report(`“${job.title}” is scheduled: ${dayAndClock(Date.parse(job.run_at))}`, job);
  }

  return openWithLibrary({ title: "Schedule a film", action: "Schedule", fields, submit });
}

/** @param {{title: string, channel: string}} request @param {string} at @param {boolean} isWeekly */
async function addSeries(request, at, isWeekly) {
  // A series keeps to its channel's clock, which need not be the station's.
  const { timezone } = await /** @type {Promise<import("../types.js").Channel>} */ (
    get(route`/channels/${request.channel}`)
  );
  const [day = "", time] = wallTime(instantOf(at, station.timezone), timezone).split("T");
  const days = isWeekly ? [spellDay(day, { weekday: "long" })] : undefined;
  report(
    `“${request.title}” repeats every ${days ?? "day"}`,
    await send("POST", "/series", { ...request, time, days, first_day: day }),
  );
}
