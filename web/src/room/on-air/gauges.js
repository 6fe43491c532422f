// How a channel fares: health, viewers, bitrate and relays.

import { route } from "../api.js";
import { icon } from "../kit/icons.js";
import { pill } from "../kit/parts.js";
import { h } from "../kit/view.js";
import { bitrate } from "../kit/words.js";
import { relayName, relayState } from "../streams/relays.js";

/** @typedef {import("../types.js").Channel} Channel */

/** @type {Record<Channel["health"]["status"], [import("../kit/parts.js").Tone, string]>} */
const HEALTH = {
  ok: ["good", "All is well"],
  starting: ["busy", "Starting"],
  idle: ["plain", "Resting"],
  warning: ["warn", "Needs a look"],
  down: ["bad", "Down"],
};
const SAMPLE_SECONDS = 2;
/** A young graph is stretched no further than this many samples would be. */
const FEWEST_SAMPLES = 30;

/** @param {number[]} kbps */
function graph(kbps) {
  const [width, peak] = [Math.max(kbps.length, FEWEST_SAMPLES) - 1, Math.max(...kbps, 1)];
  const left = width - (kbps.length - 1);
  const line = kbps
    .map((each, index) => `${index ? "L" : "M"}${left + index} ${(100 - (90 * each) / peak).toFixed(1)}`)
    .join("");
  const minutes = Math.round((width * SAMPLE_SECONDS) / 60);
  const span = `last ${minutes} min, peak ${bitrate(Math.max(...kbps, 0))}`;
  return [
    h(
      "svg.graph",
      {
        viewBox: `0 0 ${width} 100`,
        preserveAspectRatio: "none",
        role: "img",
        "aria-label": `Bitrate, ${span}`,
      },
      line !== "" && [h("path.area", { d: `${line}V100H${left}z` }), h("path.line", { d: line })],
    ),
    h("p.soft.small", { "aria-hidden": "true" }, `L${span.slice(1)}`),
  ];
}

/** @param {string} title @param {...import("../kit/view.js").Content} content */
const gauge = (title, ...content) => h("div.gauge", { key: title }, h("h3.eyebrow", {}, title), ...content);

/** @param {Channel} channel */
export function gauges({ name, health, viewers, bitrate_kbps, bitrate_history_kbps, relays }) {
  const [tone, verdict] = HEALTH[health.status];
  const relayRows = relays.map((relay) =>
    h("li", { key: relay.id }, h("bdi", {}, relayName(relay)), pill(relayState(relay))),
  );
  return h(
    "div.gauges",
    {},
    gauge(
      "Health",
      h("p.figure.verdict", { "data-tone": tone }, verdict),
      h("p.soft.small", {}, health.reason),
    ),
    gauge(
      "Viewers",
      h("p.figure", {}, viewers.toLocaleString("en")),
      h("a.small", { href: route`/watch/live/${name}`, target: "_blank" }, "Watch page", icon("outside")),
    ),
    gauge("Bitrate", h("p.figure", {}, bitrate(bitrate_kbps)), graph(bitrate_history_kbps)),
    gauge(
      "Relays",
      relays.length > 0
        ? h("ul.relay-states", {}, relayRows)
        : h(
            "p.soft.small",
            {},
            "None yet. ",
            h("a", { href: "#/streams" }, "Add one"),
            " to be on YouTube or Twitch too.",
          ),
    ),
  );
}
