// Where showings lie in time, and what is between them.

import { addDays, HOUR, instantOf, MINUTE, wallTime } from "../kit/zone.js";

/**
 * @typedef {import("../types.js").Job} Job
 *
 * @typedef {object} Showing
 * @property {Job} job
 * @property {number} start
 * @property {number} end
 * @property {boolean} takesAir Whether it was on, or is going to be.
 * @property {number} [cutAt] When the next one starts, if that is before `end`.
 * @property {boolean} [cutsIn] Whether it starts before the one before has ended.
 * @property {boolean} [clashes] Whether another starts at the same moment.
 * @property {number} [freeUntil] When the next one starts, if there is time between.
 */

/** How long a film is drawn until it has been found. */
const UNKNOWN_LENGTH = HOUR / 2;
/** A film starts on a slot, up to this long after its time. */
const SLOT = 2000;

/** @param {Job} job */
export const startOf = (job) => Date.parse(job.stream_start_time ?? job.run_at);

/** @param {Job[]} jobs Of one channel. @returns {Showing[]} In order of their starts. */
export function lineUp(jobs) {
  /** @type {Showing[]} */
  const showings = jobs.map((job) => ({
    job,
    start: startOf(job),
    end: job.ends_at ? Date.parse(job.ends_at) : startOf(job) + UNKNOWN_LENGTH,
    takesAir: job.play_status === "pending" || job.stream_start_time !== null,
  }));
  showings.sort((a, b) => a.start - b.start);
  const aired = showings.filter(({ takesAir }) => takesAir);
  for (const [index, showing] of aired.entries()) {
    const next = aired[index + 1];
    if (!next) break;
    const isKnown = showing.job.ends_at !== null;
    if (next.start === showing.start) {
      [showing.clashes, next.clashes, next.cutsIn] = [true, true, true];
    } else if (isKnown && next.start <= showing.end - SLOT) {
      [showing.cutAt, next.cutsIn] = [next.start, true];
    } else if (isKnown && next.start - showing.end >= MINUTE) {
      showing.freeUntil = next.start;
    }
  }
  return showings;
}

/**
 * The part of a span that falls on a day, in minutes from its midnight on the wall clock.
 * @param {string} day @param {string} zone
 * @returns {(start: number, end: number) => {from: number, minutes: number} | undefined}
 */
export function placeOn(day, zone) {
  const [dawn, dusk] = [instantOf(`${day}T00:00`, zone), instantOf(`${addDays(day, 1)}T00:00`, zone)];
  return (start, end) => {
    if (start >= dusk || Math.max(end, start + 1) <= dawn) return undefined;
    const first = Math.max(start, dawn);
    const from = (Date.parse(`${wallTime(first, zone)}Z`) - Date.parse(day) + (first % MINUTE)) / MINUTE;
    return { from, minutes: Math.min((Math.min(end, dusk) - first) / MINUTE, 24 * 60 - from) };
  };
}

/** @param {Job} job @returns {[import("../kit/parts.js").Tone, string]} */
export function jobState(job) {
  if (job.play_status === "streaming") return ["live", "On air"];
  if (job.play_status === "done") return ["plain", "Shown"];
  if (job.play_status === "cancelled") return ["plain", job.stream_start_time ? "Stopped" : "Cancelled"];
  if (job.play_status === "skipped") return [job.stream_start_time ? "plain" : "warn", "Skipped"];
  if (job.play_status === "failed") return ["bad", "Failed"];
  if (job.film_missing) return ["bad", "Film missing"];
  if (job.prep_status === "failed") return ["bad", "Preparation failed"];
  if (job.prep_status === "done") return ["good", "Ready"];
  const percent = job.prep_status === "running" ? `Preparing ${job.progress?.percent ?? 0}%` : "Scheduled";
  if (job.will_be_late) return ["warn", `${percent}, late`];
  return [job.prep_status === "running" ? "busy" : "good", percent];
}
