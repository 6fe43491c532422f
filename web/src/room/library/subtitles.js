// Reading and correcting a film's subtitles.

import { ApiError, get, route, send } from "../api.js";
import { act, confirmThen, messageOf, report, toast } from "../kit/dialogs.js";
import { button, empty, fileButton, iconButton, note, searchBox } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";
import { count, matches, readTimecode, timecode } from "../kit/words.js";
import { station } from "../station.js";

/**
 * @typedef {import("../types.js").Cue} Cue
 * @typedef {import("../types.js").Subtitles} Subtitles
 * @typedef {{key: number, cue: Cue, isOn?: boolean, row?: import("../kit/view.js").Sketch}} Line
 *   Its row is kept, since a film has a thousand and the page is drawn several times a second.
 */

const NEW_CUE_SECONDS = 3;
let issued = 0;

export class SubtitleEditor {
  isChanged = false;
  /** @type {Line[]} */
  #lines = [];
  /** Those that the search found when it was typed, so that a line does not vanish as it is corrected. @type {Set<Line> | undefined} */
  #found;
  #version = "";
  #fault = "";
  #path;
  #video;

  /** @param {string} film @param {HTMLVideoElement} video */
  constructor(film, video) {
    this.#path = route`/library/${film}/subtitles`;
    this.#video = video;
    video.addEventListener("timeupdate", () => this.#follow());
  }

  async load() {
    try {
      const subtitles = await /** @type {Promise<Subtitles>} */ (get(this.#path));
      if (!this.isChanged && subtitles.version !== this.#version) this.#take(subtitles);
    } catch (error) {
      // A file that cannot be read can still be replaced.
      if (!(error instanceof ApiError && error.status === 409)) throw error;
      this.#fault = messageOf(error);
    }
  }

  /** @param {Subtitles} subtitles */
  #take({ cues, version }) {
    this.#fault = "";
    this.#lines = cues.map((cue) => ({ key: ++issued, cue }));
    [this.#version, this.isChanged, this.#found] = [version, false, undefined];
  }

  hasCues() {
    return this.#lines.length > 0;
  }

  /** @param {Line} line */
  #isOn({ cue }) {
    return cue.start_seconds <= this.#video.currentTime && this.#video.currentTime < cue.end_seconds;
  }

  /** The text that belongs on the preview at this moment. */
  showing() {
    return this.#lines
      .filter((line) => this.#isOn(line))
      .map(({ cue }) => cue.text.replace(/<\/?[ibu]>/g, ""));
  }

  /** Keeps the line that is spoken in sight, unless somebody is at work in the list. */
  #follow() {
    const list = document.querySelector(".cues:not(:focus-within, :hover)");
    const row = list?.querySelector("[aria-current]");
    if (row instanceof HTMLElement) list?.scrollTo({ top: row.offsetTop - list.clientHeight / 3 });
  }

  /** @param {Line} line @param {Partial<Cue>} change */
  #correct(line, change) {
    line.row = undefined;
    this.#edit(() => Object.assign(line.cue, change));
  }

  /** @param {() => void} change */
  #edit(change) {
    change();
    this.isChanged = true;
    redraw();
  }

  #add() {
    const start = Math.round(this.#video.currentTime * 10) / 10;
    const line = {
      key: ++issued,
      cue: { start_seconds: start, end_seconds: start + NEW_CUE_SECONDS, text: "", at_top: false },
    };
    this.#found?.add(line);
    this.#edit(() =>
      this.#lines.splice(this.#lines.filter(({ cue }) => cue.start_seconds <= start).length, 0, line),
    );
    document.getElementById(`cue-${line.key}`)?.focus();
  }

  async #save() {
    const wrong = document.querySelector(".cues input:invalid");
    if (wrong instanceof HTMLInputElement) return void wrong.reportValidity();
    const cues = this.#lines.map(({ cue }) => cue).filter(({ text }) => text.trim() !== "");
    const sent = JSON.stringify(this.#lines.map(({ cue }) => cue));
    const saved = await /** @type {Promise<Subtitles>} */ (
      send("PUT", this.#path, { cues, version: this.#version })
    );
    // What was typed while the request was on its way is still to be saved.
    [this.#version, this.isChanged] = [
      saved.version,
      sent !== JSON.stringify(this.#lines.map(({ cue }) => cue)),
    ];
    report("The subtitles are saved", saved);
  }

  /** @param {File | undefined} file */
  #replace(file) {
    if (!file) return;
    const replace = async () => {
      const saved = await /** @type {Promise<Subtitles>} */ (send("PUT", this.#path, file));
      this.#take(saved);
      report(`The subtitles are now those of “${file.name}”`, saved);
    };
    if (!this.hasCues()) return void act(replace);
    confirmThen(
      "Replace the subtitles?",
      `Those of “${file.name}” take the place of all that are here.`,
      "Replace",
      replace,
    );
  }

  /** @param {Line} line */
  #row(line) {
    const { key, cue } = line;
    const isOn = this.#isOn(line);
    if (line.row && line.isOn === isOn) return line.row;
    /** @param {"start_seconds" | "end_seconds"} end @param {string} label */
    const time = (end, label) => {
      const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) => {
        const seconds = readTimecode(target.value);
        target.setCustomValidity(Number.isNaN(seconds) ? "Write a time like 12:05.500" : "");
        if (!Number.isNaN(seconds)) this.#correct(line, { [end]: seconds });
      };
      return h("input.code", { name: end, value: timecode(cue[end]), "aria-label": label, onchange });
    };
    const oninput = (/** @type {{target: HTMLTextAreaElement}} */ { target }) =>
      this.#correct(line, { text: target.value });
    const seek = () => Object.assign(this.#video, { currentTime: cue.start_seconds + 0.01 });
    line.isOn = isOn;
    line.row = h(
      "li.cue",
      { key, "aria-current": isOn && "true" },
      h("div.times", {}, time("start_seconds", "From"), time("end_seconds", "Until")),
      h(
        "textarea",
        { id: `cue-${key}`, rows: 2, dir: "auto", "aria-label": "Text", oninput, onfocus: seek },
        cue.text,
      ),
      iconButton("close", "Remove this line", () =>
        this.#edit(() => this.#lines.splice(this.#lines.indexOf(line), 1)),
      ),
    );
    return line.row;
  }

  #list() {
    if (this.#fault) return note("bad", this.#fault);
    if (!this.hasCues()) {
      return empty(
        "log",
        "No subtitles yet",
        "Matinee writes them when it prepares the film. You can also load a file of your own.",
      );
    }
    const find = searchBox("Find words", (search) => {
      this.#found = search ? new Set(this.#lines.filter(({ cue }) => matches(cue.text, search))) : undefined;
      redraw();
    });
    const lines = this.#lines.filter((line) => this.#found?.has(line) ?? true);
    return [
      find,
      h(
        "ol.cues",
        {},
        lines.map((line) => this.#row(line)),
      ),
    ];
  }

  view() {
    if (!station.subtitles) {
      const advice = "Whoever set Matinee up can turn them on, with the setting subtitles.mode.";
      return h("section.card.subtitles", {}, empty("log", "Subtitles are off", advice));
    }
    const discard = async () => {
      this.#take(await get(this.#path));
      toast("Your changes are discarded");
    };
    return h(
      "section.card.subtitles",
      { "aria-label": "Subtitles" },
      h(
        "header",
        {},
        h("h2", {}, "Subtitles"),
        h(
          "p.soft.small",
          {},
          this.isChanged ? "Not saved yet" : this.hasCues() && count(this.#lines.length, "line"),
        ),
      ),
      this.#list(),
      h(
        "div.actions",
        {},
        button("Add a line", () => this.#add(), {
          icon: "plus",
          look: "small",
          disabled: this.#fault !== "",
        }),
        !this.isChanged &&
          fileButton("Load a file", ".srt,.vtt,.ass,.ssa", ([file]) => this.#replace(file), {
            look: "small",
          }),
        this.isChanged && button("Discard", () => act(discard), { look: "small" }),
        button("Save", () => act(() => this.#save()), { look: "small primary", disabled: !this.isChanged }),
      ),
    );
  }
}
