// Times in words. Instants are milliseconds since the epoch; a zone left out is the viewer's.

/** @param {number} instant @param {string} [timeZone] */
export function clockTime(instant, timeZone) {
  return new Date(instant).toLocaleTimeString(undefined, { timeStyle: "short", timeZone });
}

/**
 * "Today", "Tomorrow", or the weekday and date.
 * @param {number} instant @param {number} now @param {string} [timeZone]
 */
export function dayName(instant, now, timeZone) {
  const ahead = dayNumber(instant, timeZone) - dayNumber(now, timeZone);
  const date = new Intl.DateTimeFormat("en-GB", { weekday: "long", day: "numeric", month: "long", timeZone });
  return ["Today", "Tomorrow"][ahead] ?? date.format(instant);
}

/**
 * Counts calendar days, which are not all 24 hours long.
 * @param {number} instant @param {string} [timeZone]
 */
function dayNumber(instant, timeZone) {
  const [month, day, year] = new Date(instant).toLocaleDateString("en-US", { timeZone }).split("/");
  return Date.UTC(Number(year), Number(month) - 1, Number(day)) / 86_400_000;
}

/**
 * A length of time to its two largest units: "45 s", "12 min", "1 h 40 min", "2 d 3 h".
 * @param {number} millis
 */
export function duration(millis) {
  const seconds = Math.max(0, Math.ceil(millis / 1000));
  if (seconds < 60) return `${seconds} s`;
  const minutes = Math.round(seconds / 60);
  const hours = Math.floor(minutes / 60);
  const parts =
    hours < 24 ? [`${hours} h`, `${minutes % 60} min`] : [`${Math.floor(hours / 24)} d`, `${hours % 24} h`];
  return parts.filter((part) => !part.startsWith("0")).join(" ");
}

/** The zone's everyday name, such as "Central European Time". @param {string} [timeZone] */
export function zoneName(timeZone) {
  const format = new Intl.DateTimeFormat("en", { timeZoneName: "long", timeZone });
  return format.formatToParts().find((part) => part.type === "timeZoneName")?.value ?? "";
}
