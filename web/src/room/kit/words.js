// Figures and messages as people read them.

/** The API's messages begin in lower case, and have no full stop. @param {string} text */
export const sentence = (text) =>
  `${text.charAt(0).toUpperCase()}${text.slice(1)}${/[.?!]$/.test(text) ? "" : "."}`;

/** @param {number} number @param {string} noun */
export const count = (number, noun) => `${number.toLocaleString("en")} ${noun}${number === 1 ? "" : "s"}`;

/** @param {number} kbps */
export const bitrate = (kbps) =>
  kbps < 1000 ? `${kbps}\u00a0kb/s` : `${(kbps / 1000).toFixed(1)}\u00a0Mb/s`;

/** @param {number} bytes */
export function size(bytes) {
  if (bytes >= 1e9) return `${(bytes / 1e9).toFixed(1)}\u00a0GB`;
  return bytes >= 1e6 ? `${Math.round(bytes / 1e6)}\u00a0MB` : `${Math.ceil(bytes / 1e3)}\u00a0kB`;
}

/** "4:05" or "1:04:05". @param {number} seconds */
export function stopwatch(seconds) {
  const whole = Math.max(0, Math.floor(seconds));
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const two = (/** @type {number} */ number) => String(number).padStart(2, "0");
  return `${hours > 0 ? `${hours}:${two(minutes)}` : minutes}:${two(whole % 60)}`;
}

/** A place in a film, to the millisecond. @param {number} seconds */
export function timecode(seconds) {
  const millis = Math.round(seconds * 1000);
  return `${stopwatch(millis / 1000)}.${String(millis % 1000).padStart(3, "0")}`;
}

/** The seconds in "1:04:05.250", "4:05,25" or "245"; NaN for anything else. @param {string} text */
export function readTimecode(text) {
  if (!/^(\d+:){0,2}\d+([.,]\d+)?$/.test(text.trim())) return Number.NaN;
  const parts = text.replace(",", ".").split(":");
  return parts.reduce((seconds, part) => seconds * 60 + Number(part), 0);
}

/** Whether `text` has every word of `search`, whatever the case and accents. @param {string} text @param {string} search */
export function matches(text, search) {
  if (search === "") return true;
  const plain = (/** @type {string} */ words) => words.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();
  const searched = plain(text);
  return plain(search)
    .split(/\s+/)
    .every((word) => searched.includes(word));
}
