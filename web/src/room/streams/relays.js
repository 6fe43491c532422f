// Relay targets: the other services that a stream is sent on to.

import { route, send } from "../api.js";
import { act, confirmThen, openForm, toast } from "../kit/dialogs.js";
import { button, dotted, field, listCard, listRow, pill, select } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";
import { bitrate, count, sentence } from "../kit/words.js";
import { station } from "../station.js";

/** @typedef {import("../types.js").Relay} Relay */

/** @type {Record<string, string>} */
const SERVICES = {
  YouTube: "rtmps://a.rtmps.youtube.com/live2",
  Twitch: "rtmp://live.twitch.tv/app",
  Facebook: "rtmps://live-api-s.facebook.com:443/rtmp",
};

/** @param {string} url */
const hostOf = (url) => url.replace(/^\w+:\/\/|\/.*/g, "");

/** @param {Relay} relay */
export const relayName = ({ label, target }) => label ?? hostOf(target);

/** @param {Relay} relay @returns {[import("../kit/parts.js").Tone, string]} */
export function relayState({ paused, state, last_error }) {
  if (paused) return ["plain", "Paused"];
  if (state === "connected") return ["good", "Connected"];
  if (state === "waiting") return ["plain", "Waiting"];
  return state === "retrying" || last_error ? ["bad", "Failing"] : ["busy", "Connecting"];
}

const SECRET = { autocomplete: "off", autocapitalize: "off", spellcheck: "false" };

/** @param {string} server @param {string} key */
const joined = (server, key) => (key ? `${server.replace(/\/+$/, "")}/${key}` : server);

/** @param {boolean} checked */
const showingsOnly = (checked) =>
  h(
    "label.check",
    {},
    h("input", { type: "checkbox", name: "showings_only", checked }),
    "Only while a film or a live source is on",
  );

function addRelay() {
  let service = "YouTube";
  const choose = (/** @type {string} */ name) => {
    service = name;
    redraw();
  };
  /** @type {[string, string][]} */
  const streams = station.channels.map((name) => [`live/${name}`, `Channel ${name}`]);
  for (const app of station.apps) streams.push([`${app}/*`, `Everything published in ${app}`]);
  openForm({
    title: "Add a relay",
    action: "Add the relay",
    fields: () => [
      h(
        "div.pair",
        {},
        field("Send", select("stream", streams, `live/${station.default_channel}`)),
        field(
          "To",
          select(
            "service",
            [...Object.keys(SERVICES), "Another service"].map((name) => [name, name]),
            "YouTube",
            choose,
          ),
        ),
      ),
      !SERVICES[service] && [
        field("Name", h("input", { name: "label", maxlength: 60 })),
        field(
          "Server",
          h("input.code", {
            name: "server",
            required: true,
            placeholder: "rtmp://example.org/live",
            ...SECRET,
          }),
        ),
      ],
      field(
        "Stream key",
        h("input.code", { name: "key", required: service in SERVICES, ...SECRET }),
        "The service shows it on its page for going live. Matinee never shows it again.",
      ),
      showingsOnly(false),
    ],
    async submit(value) {
      await send("POST", "/relays", {
        stream: value("stream"),
        url: joined(SERVICES[service] ?? value("server"), value("key")),
        label: service in SERVICES ? service : value("label") || null,
        showings_only: value("showings_only") !== "",
      });
      toast("The relay is added");
    },
  });
}

/** @param {Relay} relay */
function editRelay(relay) {
  openForm({
    title: `Edit ${relayName(relay)}`,
    action: "Save",
    fields: () => [
      field("Name", h("input", { name: "label", maxlength: 60, value: relay.label })),
      field(
        "New server",
        h("input.code", {
          name: "server",
          placeholder: relay.target,
          value: SERVICES[relay.label ?? ""],
          ...SECRET,
        }),
      ),
      field(
        "New stream key",
        h("input.code", { name: "key", ...SECRET }),
        "Leave it empty to keep the server and the key.",
      ),
      showingsOnly(relay.showings_only),
    ],
    async submit(value) {
      const [server, key] = [value("server"), value("key")];
      if (key && !server) throw new Error("give the server too");
      const isNew = key !== "" || (server !== "" && server !== SERVICES[relay.label ?? ""]);
      const change = { label: value("label") || null, showings_only: value("showings_only") !== "" };
      await send("PATCH", route`/relays/${relay.id}`, {
        ...change,
        url: isNew ? joined(server, key) : undefined,
      });
    },
  });
}

/** @param {Relay} relay */
function row(relay) {
  const { id, paused, state, last_error, reconnects } = relay;
  const [name, verb] = [relayName(relay), paused ? "Resume" : "Pause"];
  const options = { look: "small", about: name };
  const remove = () =>
    confirmThen(
      `Remove ${name}?`,
      "Its broadcast ends, and its stream key is forgotten.",
      "Remove the relay",
      () => send("DELETE", route`/relays/${id}`),
    );
  const facts = dotted(
    `${relay.stream} → ${hostOf(relay.target)}`,
    state === "connected" && bitrate(relay.bitrate_kbps),
    reconnects > 0 && count(reconnects, "reconnect"),
    relay.showings_only && "showings only",
  );
  return listRow({
    key: id,
    title: name,
    state: pill(relayState(relay)),
    detail: [
      facts,
      !paused && state !== "connected" && last_error !== null && h("p.trouble", {}, sentence(last_error)),
    ],
    actions: [
      h(
        "button.small",
        {
          type: "button",
          "aria-label": `${verb}: ${name}`,
          onclick: () => act(() => send("POST", route`/relays/${id}/${verb.toLowerCase()}`)),
        },
        verb,
      ),
      button("Edit", () => editRelay(relay), options),
      button("Remove", remove, options),
    ],
  });
}

/** @param {Relay[]} relays */
export const relayCard = (relays) =>
  listCard(
    "Relays",
    button("Add a relay", addRelay, { icon: "plus", look: "small" }),
    relays.map(row),
    "A relay sends your channel on to YouTube, Twitch or another service. You need the stream key from that service.",
  );
