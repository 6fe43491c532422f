// One film: a preview, and its subtitles beside it.

import { element } from "../../shared/dom.js";
import { duration } from "../../shared/time.js";
import { API, route, send } from "../api.js";
import { act } from "../kit/dialogs.js";
import { icon } from "../kit/icons.js";
import { button, dotted, empty, meter, note, pageHead, pill } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";
import { sentence, size } from "../kit/words.js";
import { playNow, scheduleFilm } from "../schedule/booking.js";
import { station } from "../station.js";
import { filmState, library, loadLibrary, refreshLibrary, thumbnail, thumbnailUrl } from "./films.js";
import { SubtitleEditor } from "./subtitles.js";

/** @typedef {import("../types.js").Film} Film */

/** @param {string} id @returns {import("../types.js").Page} */
export function openFilm(id) {
  const video = element("video", {
    controls: true,
    playsInline: true,
    preload: "metadata",
    ontimeupdate: redraw,
  });
  const editor = new SubtitleEditor(id, video);
  const find = () => library.films.find((film) => film.id === id);
  const prepare = () => act(() => send("POST", route`/library/${id}/prepare`).then(() => loadLibrary()));
  let loadedIn = "";

  async function load() {
    await (find() ? refreshLibrary() : loadLibrary());
    const film = find();
    if (!film) return;
    if (film.preview && !video.hasAttribute("src")) {
      [video.poster, video.src] = [thumbnailUrl(film), API + route`/library/${id}/preview`];
    }
    // Subtitles come with preparation, partway through it.
    const isNews = loadedIn !== film.state || film.state === "preparing";
    if (station.subtitles && film.width && isNews) await editor.load();
    loadedIn = film.state;
  }

  /** @param {Film} film */
  function preview(film) {
    if (!film.preview) {
      const why = film.width
        ? "Browsers cannot play this kind of file. It has a preview once it is prepared."
        : null;
      return [thumbnail(film), why && h("p.soft.small", {}, why)];
    }
    const lines = film.preview === "source" ? editor.showing() : [];
    const why =
      "This is the prepared film. Subtitles that are burnt into it change when it is prepared again.";
    return [
      h(
        "div.screen",
        {},
        video,
        h(
          "p.caption",
          { "aria-hidden": "true" },
          lines.map((line) => h("span", { dir: "auto" }, line)),
        ),
      ),
      film.preview === "prepared" && editor.hasCues() && h("p.soft.small", {}, why),
    ];
  }

  /** @param {Film} film */
  function standing(film) {
    const canPrepare = film.state === "unprepared" || film.state === "failed";
    return h(
      "div.standing.stack",
      {},
      h(
        "div.actions",
        {},
        pill(filmState(film)),
        canPrepare && button("Prepare now", prepare, { look: "small" }),
      ),
      film.percent !== null && meter("Preparation", film.percent),
      film.error !== null && note("bad", sentence(film.error)),
      film.state === "unprepared" &&
        h("p.soft.small", {}, "A film is prepared by itself, some hours before it is shown."),
    );
  }

  function view() {
    const film = find();
    const back = h("a.back", { href: "#/library" }, icon("left"), "Library");
    if (!film)
      return [back, empty("film", "This film is gone", "Its file has been moved, renamed or deleted.")];
    const length = film.length_seconds !== null && duration(film.length_seconds * 1000);
    return [
      back,
      pageHead(
        film.title,
        dotted(
          length,
          film.width !== null && `${film.width} × ${film.height}`,
          size(film.bytes),
          film.path.includes("/") && film.path,
        ),
        film.state !== "unreadable" && [
          button("Play now", () => playNow({ film: id }), { icon: "play" }),
          button("Schedule", () => scheduleFilm({ film: id }), { icon: "calendar", look: "primary" }),
        ],
      ),
      h(
        "div.cutting-room",
        {},
        h("div.preview", {}, preview(film)),
        standing(film),
        film.width !== null && editor.view(),
      ),
    ];
  }

  return { load, view, leave: () => video.pause(), hasUnsaved: () => editor.isChanged };
}
