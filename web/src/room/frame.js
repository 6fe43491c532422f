// What surrounds every page: the way to the others, and the station's clock.

import { act } from "./kit/dialogs.js";
import { icon } from "./kit/icons.js";
import { button, iconButton } from "./kit/parts.js";
import { h } from "./kit/view.js";
import { openFilm } from "./library/film.js";
import { openLibrary } from "./library/page.js";
import { isUploading } from "./library/uploads.js";
import { openLog } from "./log/page.js";
import { openOnAir } from "./on-air/page.js";
import { openSchedule } from "./schedule/page.js";
import { signOut } from "./sign-in.js";
import { clock, now, station, zoneLabel } from "./station.js";
import { openStreams } from "./streams/page.js";

/**
 * @typedef {object} Section
 * @property {string} name
 * @property {string} title
 * @property {import("./kit/icons.js").IconName} icon
 * @property {(rest: string[]) => import("./types.js").Page} open Is given the rest of the address.
 */

/** @type {[Section, ...Section[]]} */
export const PAGES = [
  { name: "", title: "On air", icon: "air", open: openOnAir },
  { name: "schedule", title: "Schedule", icon: "calendar", open: openSchedule },
  { name: "library", title: "Library", icon: "film", open: ([id]) => (id ? openFilm(id) : openLibrary()) },
  { name: "streams", title: "Streams", icon: "streams", open: openStreams },
  { name: "log", title: "Log", icon: "log", open: openLog },
];

/** @param {Section} current @param {import("./kit/view.js").Content} content */
export function frame(current, content) {
  const tab = (/** @type {Section} */ section) =>
    h(
      "a",
      { href: `#/${section.name}`, "aria-current": section === current && "page" },
      icon(section.icon),
      section.title,
      section.name === "library" && isUploading() && h("span.activity", { title: "Uploading" }),
    );
  return h(
    "div.frame",
    {},
    button("Skip to the page", () => document.querySelector("h1")?.focus(), { look: "skip" }),
    h(
      "header.rail",
      {},
      h(
        "p.brand",
        { title: `Version ${station.version}` },
        h("img", { src: "/assets/shared/icon.svg", alt: "", width: 30, height: 30 }),
        "Matinee",
      ),
      h("nav", { "aria-label": "Pages" }, PAGES.map(tab)),
      h(
        "div.foot",
        {},
        h(
          "p.clock",
          { title: `All times are in ${station.timezone}` },
          h("time", {}, clock(now())),
          h("span.soft", {}, zoneLabel()),
        ),
        iconButton("leave", "Sign out", () => act(signOut)),
      ),
    ),
    h("main", {}, content),
  );
}
