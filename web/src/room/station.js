// The station's facts, and times on its clock.

import { clockTime, dayName } from "../shared/time.js";
import { get } from "./api.js";
import { wallTime } from "./kit/zone.js";

/** Empty until `loadStation` has succeeded, which is before any page is shown. */
export const station = /** @type {import("./types.js").Station} */ ({});
let clockError = 0;

export async function loadStation() {
  Object.assign(station, await get("/station"));
  const error = Date.parse(station.now) - Date.now();
  // Less than this is the journey's doing, and would only make countdowns stumble.
  if (Math.abs(error - clockError) > 1500) clockError = error;
}

/** By the server's clock, since a phone's may be wrong. */
export const now = () => Date.now() + clockError;

/** @param {number} instant */
export const wall = (instant) => wallTime(instant, station.timezone);
export const today = () => wall(now()).slice(0, 10);

/** @param {number} instant */
export const clock = (instant) => clockTime(instant, station.timezone);

/** @param {number} instant */
export const day = (instant) => dayName(instant, now(), station.timezone);

/** @param {number} instant */
export const dayAndClock = (instant) => `${day(instant)} at ${clock(instant)}`;

/** Such as "Warsaw time", or "UTC". */
export function zoneLabel() {
  const { timezone } = station;
  if (/^[+-]/.test(timezone)) return `UTC${timezone}`;
  const place = timezone.replace(/.*\//, "").replaceAll("_", " ");
  return timezone.includes("/") && !timezone.startsWith("Etc/")
    ? `${place} time`
    : timezone.replace("Etc/UTC", "UTC");
}
