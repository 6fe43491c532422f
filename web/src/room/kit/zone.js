// The wall clock of a zone other than the browser's. A day is written like "2027-01-15".

export const MINUTE = 60_000;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** @type {Map<string, Intl.DateTimeFormat>} */
const formats = new Map();

/** Like "2027-01-15T21:00", which is also what a datetime-local field holds. @param {number} instant @param {string} timeZone */
export function wallTime(instant, timeZone) {
  const format =
    formats.get(timeZone) ??
    new Intl.DateTimeFormat("sv-SE", { dateStyle: "short", timeStyle: "short", timeZone });
  formats.set(timeZone, format);
  const [year, month, day, hour, minute] = format.format(instant).match(/\d+/g) ?? [];
  return `${year}-${month}-${day}T${hour}:${minute}`;
}

/** A time that the clocks skip comes after the change; one that they repeat is the first. @param {string} wall @param {string} timeZone */
export function instantOf(wall, timeZone) {
  const asUtc = Date.parse(`${wall}Z`);
  const byOffsetAt = (/** @type {number} */ near) =>
    asUtc - (Date.parse(`${wallTime(near, timeZone)}Z`) - near);
  const [before, after] = [byOffsetAt(asUtc - DAY), byOffsetAt(asUtc + DAY)];
  return [before, after].find((instant) => wallTime(instant, timeZone) === wall) ?? before;
}

/** @param {string} day @param {number} days */
export const addDays = (day, days) => new Date(Date.parse(day) + days * DAY).toISOString().slice(0, 10);

/** @param {string} day @param {Intl.DateTimeFormatOptions} parts */
export const spellDay = (day, parts) =>
  new Date(day).toLocaleDateString("en-GB", { ...parts, timeZone: "UTC" });
