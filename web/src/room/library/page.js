// Library: the films, and a way to add more.

import { duration } from "../../shared/time.js";
import { button, dotted, empty, pageHead, pill, searchBox } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";
import { count, matches, size } from "../kit/words.js";
import { filmState, library, refreshLibrary, thumbnail } from "./films.js";
import { upload, uploadButton, uploadList } from "./uploads.js";

const PAGE = 60;
/** A film that has come this lately goes first, so that an upload can be seen to have arrived. */
const NEW_MS = 10 * 60_000;

/** @param {import("../types.js").Film} film */
function tile(film) {
  const length = film.length_seconds !== null && duration(film.length_seconds * 1000);
  return h(
    "li",
    { key: film.id },
    h(
      "a.film",
      { href: `#/library/${film.id}` },
      thumbnail(film),
      h("bdi.film-title", {}, film.title),
      h("span.soft.small", {}, dotted(length, size(film.bytes))),
      pill(filmState(film)),
    ),
  );
}

/** @returns {import("../types.js").Page} */
export function openLibrary() {
  let [search, shown, isDragged] = ["", PAGE, false];
  const since = new Date(Date.now() - NEW_MS).toISOString();

  /** @param {DragEvent} event */
  function drag(event) {
    if (!event.dataTransfer?.types.includes("Files")) return;
    event.preventDefault();
    isDragged = event.type === "dragover";
    if (event.type === "drop") upload([...event.dataTransfer.files]);
    redraw();
  }

  function shelf() {
    if (library.films.length === 0) {
      const advice = [
        "Upload a film, or drop its file here. Files that are copied to ",
        h("code", {}, library.folder),
        " on the server appear too.",
      ];
      return h("div.card", {}, empty("film", "No films yet", advice, uploadButton("Upload a film")));
    }
    const isNew = (/** @type {import("../types.js").Film} */ film) => Number((film.changed_at ?? "") > since);
    const found = library.films
      .filter((film) => matches(film.path, search))
      .sort((a, b) => isNew(b) - isNew(a));
    if (found.length === 0) return empty("film", "No film has that name", "Try fewer words.");
    const more = () => {
      shown += PAGE;
      redraw();
    };
    return [
      h("ul.films", {}, found.slice(0, shown).map(tile)),
      found.length > shown && button("Show more", more, { look: "more" }),
    ];
  }

  function view() {
    const { films } = library;
    const total = films.reduce((seconds, film) => seconds + (film.length_seconds ?? 0), 0);
    const find = searchBox("Find a film", (text) => {
      [search, shown] = [text, PAGE];
      redraw();
    });
    return h(
      "div.drop.stack",
      { class: isDragged && "over", ondragover: drag, ondragleave: drag, ondrop: drag },
      pageHead(
        "Library",
        films.length > 0
          ? dotted(count(films.length, "film"), total > 0 && duration(total * 1000))
          : "The films that can be shown.",
        films.length > 0 && [find, uploadButton("Upload")],
      ),
      uploadList(),
      shelf(),
    );
  }

  return { load: () => refreshLibrary(), view };
}
