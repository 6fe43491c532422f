// One showing: how it stands, its log, and what can be done with it.

import { duration } from "../../shared/time.js";
import { get, route, send } from "../api.js";
import { act, confirmThen, openDialog, openForm, report, toast } from "../kit/dialogs.js";
import { button, dotted, meter, note, pill } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";
import { sentence } from "../kit/words.js";
import { filmOf, thumbnail } from "../library/films.js";
import { clock, dayAndClock, now, wall, zoneLabel } from "../station.js";
import { changeFilm, channelField, scheduleFilm, soon, timeField } from "./booking.js";
import { jobState, startOf } from "./lineup.js";

/** @typedef {import("../types.js").Job} Job */

const RELOAD_MS = 1500;

/** @param {Job} job */
export const marks = (job) => [
  pill(jobState(job)),
  job.origin === "nocodb" &&
    h("span.tag", { title: "This row comes from NocoDB, and is edited there" }, "NocoDB"),
  job.series !== null && h("span.tag", {}, "Repeats"),
];

/** @param {Job} job */
export const canMove = (job) => job.origin !== "nocodb" && job.play_status !== "streaming";

/** @param {Job} job @param {string} [at] */
export function moveJob(job, at) {
  const own = Date.parse(job.run_at);
  openForm({
    title: `Move “${job.title}”`,
    action: "Move",
    fields: () => [timeField(at ?? (own > now() ? wall(own) : soon())), channelField(job.channel)],
    async submit(value) {
      const change = { run_at: value("at"), channel: value("channel") || undefined };
      const moved = await /** @type {Promise<Job>} */ (send("PATCH", route`/jobs/${job.id}`, change));
      report(`“${job.title}” is moved: ${dayAndClock(Date.parse(moved.run_at))}`, moved);
    },
  });
}

/** @param {Job} job */
function preparation(job) {
  const { progress, prep_status, play_status } = job;
  if (progress) {
    const left = progress.seconds_left !== null && `${duration(progress.seconds_left * 1000)} left`;
    const stage = sentence(progress.stage || "starting").slice(0, -1);
    return h(
      "div.preparation",
      {},
      meter("Preparation", progress.percent),
      h("p.soft.small", {}, dotted(stage, left)),
    );
  }
  const begins = Date.parse(job.prep_at);
  const waits = play_status === "pending" && prep_status === "pending" && begins > now();
  return waits && h("p.soft.small", {}, `Preparation begins: ${dayAndClock(begins)}.`);
}

/** @param {Job} job @param {() => void} close */
function choices(job, close) {
  const { id, title, play_status, series } = job;
  const isOpen = play_status === "pending" || play_status === "streaming";
  /** @param {string} label @param {() => unknown} action @param {string} [look] */
  const choice = (label, action, look) => button(label, () => [close(), action()], { look });
  const retry = async () => report(`“${title}” is tried again`, await send("POST", route`/jobs/${id}/retry`));
  const cancel = () =>
    confirmThen(
      `Cancel “${title}”?`,
      play_status === "streaming"
        ? "It goes off the air at once."
        : "It will not be shown. The film stays in the library.",
      "Cancel the showing",
      () => send("POST", route`/jobs/${id}/cancel`).then(() => toast(`“${title}” is cancelled`)),
    );
  const endSeries = () =>
    confirmThen(
      `Stop repeating “${title}”?`,
      "All its coming showings are cancelled.",
      "Stop repeating",
      () => send("DELETE", route`/series/${series ?? ""}`),
    );
  const isInTrouble = job.prep_status === "failed" || job.error !== null || job.film_missing;
  const canRetry = play_status === "pending" ? isInTrouble : !isOpen && play_status !== "done";
  const isOwn = job.origin !== "nocodb";
  return h(
    "div.actions.last",
    {},
    isOpen && series !== null && choice("Stop repeating", endSeries),
    isOpen && (isOwn || play_status === "streaming") && choice("Cancel showing", cancel),
    isOpen &&
      job.ends_at !== null &&
      choice("Add one after", () => scheduleFilm({ after: job, channel: job.channel })),
    isOwn && play_status === "pending" && choice("Change film", () => changeFilm(job)),
    canMove(job) && choice("Move", () => moveJob(job)),
    !canRetry &&
      play_status === "pending" &&
      job.prep_status === "done" &&
      choice("Prepare again", () => act(retry)),
    canRetry && choice("Retry", () => act(retry), "primary"),
  );
}

/** @param {string} log */
function logLines(log) {
  const lines = log.split("\n").filter(Boolean).slice(-200).reverse();
  const row = (/** @type {string} */ line) => {
    const [, day, time, text = line] = line.match(/^\[(\S+) (\d\d:\d\d:\d\d)\S*\] (.*)/) ?? [];
    return h("li", {}, h("time.soft", { title: day }, time), h("span", {}, text));
  };
  return (
    lines.length > 0 &&
    h(
      "section",
      {},
      h("h3.eyebrow", {}, "Log, newest first"),
      h("ol.job-log", { tabindex: 0, "aria-label": "Log" }, lines.map(row)),
    )
  );
}

/** @param {Job} job */
export function showJob(job) {
  let [askedAt, isAsking] = [performance.now(), false];
  async function refresh() {
    isAsking = true;
    job = await /** @type {Promise<Job>} */ (get(route`/jobs/${job.id}`)).catch(() => job);
    [askedAt, isAsking] = [performance.now(), false];
    redraw();
  }

  openDialog((close) => {
    if (!isAsking && performance.now() - askedAt > RELOAD_MS) void refresh();
    const film = filmOf(job);
    const until = job.ends_at ? ` – ${clock(Date.parse(job.ends_at))}` : "";
    const facts = h(
      "div.job-facts",
      {},
      film
        ? h("a", { href: `#/library/${film.id}`, "aria-label": "Open the film" }, thumbnail(film))
        : thumbnail(film),
      h(
        "div",
        {},
        h("p", {}, h("strong", {}, dayAndClock(startOf(job)) + until)),
        h(
          "p.soft.small",
          {},
          dotted(
            zoneLabel(),
            job.length_seconds !== null && duration(job.length_seconds * 1000),
            `channel ${job.channel}`,
          ),
        ),
        h("p.marks", {}, marks(job)),
      ),
    );
    const missing =
      job.film_missing && job.play_status === "pending"
        ? "No film in the library has this title. Upload it, or change the film."
        : null;
    const trouble = job.error ?? missing;
    const body = h(
      "div.stack",
      { tabindex: -1, autofocus: true },
      facts,
      preparation(job),
      trouble !== null && note(jobState(job)[0] === "bad" ? "bad" : "warn", sentence(trouble)),
      job.origin === "nocodb" &&
        note(
          "plain",
          "This showing is a row in NocoDB. Move, rename or delete it there, and Matinee follows.",
        ),
      logLines(job.log),
      choices(job, close),
    );
    return { title: job.title, body };
  }, "wide");
}
