// The library's list, which several pages use.

import { API, get, route } from "../api.js";
import { icon } from "../kit/icons.js";
import { h, redraw } from "../kit/view.js";

/** @typedef {import("../types.js").Film} Film */

const GLANCE_MS = 10_000;
/** A list of 50,000 films is 13 MB, so a long one is asked for less often. */
const REST_MS_A_FILM = 1;
const SHORT_LIST = 2000;

export const library = { folder: "", films: /** @type {Film[]} */ ([]) };
let [loadedAt, glancedAt] = [-Infinity, -Infinity];
/** @type {Map<string, Film>} By its title, and by its path both whole and in the library. */
let byName = new Map();

/** @param {number} [maxAgeMs] A list that is younger will do. */
export async function loadLibrary(maxAgeMs = 0) {
  if (performance.now() - loadedAt < maxAgeMs) return;
  Object.assign(library, await get("/library"));
  loadedAt = performance.now();
  byName = new Map();
  for (const film of library.films) {
    for (const name of [film.title, film.path, `${library.folder}/${film.path}`]) {
      if (!byName.has(name)) byName.set(name, film);
    }
  }
}

/** For pages that ask again and again. @param {number} [maxAgeMs] */
export const refreshLibrary = (maxAgeMs = 0) =>
  loadLibrary(
    library.films.length > SHORT_LIST ? Math.max(maxAgeMs, library.films.length * REST_MS_A_FILM) : maxAgeMs,
  );

/** For pages that only borrow thumbnails, and must work while the film folder does not. */
export async function glanceAtLibrary() {
  if (performance.now() - glancedAt < GLANCE_MS) return;
  glancedAt = performance.now();
  const loaded = refreshLibrary(GLANCE_MS).then(redraw, () => undefined);
  await Promise.race([loaded, new Promise((resolve) => setTimeout(resolve, 500))]);
}

/** @param {import("../types.js").Job} job */
export const filmOf = (job) => byName.get(job.raw_path || job.title);

/** What to call a job so that it finds this film and no other. @param {string} id */
export const jobTitle = async (id) =>
  (await /** @type {Promise<{job_title: string}>} */ (get(route`/library/${id}`))).job_title;

/** @param {Film} film @returns {[import("../kit/parts.js").Tone, string]} */
export function filmState({ state, percent }) {
  /** @type {Record<Film["state"], [import("../kit/parts.js").Tone, string]>} */
  const states = {
    copying: ["busy", "Being copied"],
    unreadable: ["bad", "Cannot be read"],
    unprepared: ["plain", "Not prepared yet"],
    preparing: ["busy", `Preparing ${percent}%`],
    failed: ["bad", "Preparation failed"],
    prepared: ["good", "Prepared"],
    on_air: ["live", "On air"],
  };
  return states[state];
}

/** @param {Film} film */
export const thumbnailUrl = (film) => API + route`/library/${film.id}/thumbnail?v=${film.changed_at ?? ""}`;

/** @param {Film | undefined} film */
export function thumbnail(film) {
  const onerror = (/** @type {{target: HTMLElement}} */ { target }) => target.toggleAttribute("hidden", true);
  const src = film?.width ? thumbnailUrl(film) : undefined;
  return h(
    "span.thumb",
    {},
    icon("film"),
    src !== undefined && h("img", { key: src, loading: "lazy", src, alt: "", onerror }),
  );
}
