// Stream keys, with which OBS and other encoders publish.

import { route, send } from "../api.js";
import { confirmThen, openDialog, openForm } from "../kit/dialogs.js";
import { button, copyField, dotted, field, listCard, listRow, note, pill, select } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";
import { dayAndClock, station } from "../station.js";

/** @typedef {{id: string, stream: string, label: string | null, created_at: string}} Key */

/** @param {{server: string, key: string}} made */
function showKey({ server, key }) {
  const local =
    "RTMP accepts only programs on the server itself. For other computers, set rtmp.listen to 0.0.0.0:1935.";
  openDialog((close) => ({
    title: "Paste these into OBS",
    body: h(
      "div.stack",
      {},
      h("p.soft", {}, "In OBS, open Settings, then Stream, and choose the service Custom."),
      copyField("Server", server),
      copyField("Stream Key", key),
      note("warn", "The key is shown only this once. Whoever has it can go on air."),
      station.rtmp_is_local && note("plain", local),
      h("div.actions.last", {}, button("Done", close, { look: "primary" })),
    ),
  }));
}

function addKey() {
  /** @type {[string, string][]} */
  const purposes = station.channels.map((name) => [`live/${name}`, `Taking over channel ${name}`]);
  for (const app of station.apps) purposes.push([`${app}/`, `A stream of its own in ${app}`]);
  let purpose = `live/${station.default_channel}`;
  const choose = (/** @type {string} */ value) => {
    purpose = value;
    redraw();
  };
  openForm({
    title: "Make a stream key",
    action: "Make the key",
    fields: () => [
      field(
        "Whose is it?",
        h("input", { name: "label", maxlength: 60, placeholder: "The laptop in the hall" }),
      ),
      field("What is it for?", select("purpose", purposes, `live/${station.default_channel}`, choose)),
      purpose.endsWith("/") &&
        field(
          "The stream’s name",
          h("input", { name: "name", required: true, autocapitalize: "off" }),
          "Viewers see it in the address.",
        ),
    ],
    submit: async (value) =>
      showKey(
        await send("POST", "/keys", { stream: purpose + value("name"), label: value("label") || null }),
      ),
  });
}

/** @param {Key} key @param {boolean} isInUse */
function row({ id, stream, label, created_at }, isInUse) {
  const title = label ?? `Key ${id}`;
  const revoke = () =>
    confirmThen(
      `Revoke “${title}”?`,
      "It stops working for good, and whoever is live with it is cut off.",
      "Revoke the key",
      () => send("DELETE", route`/keys/${id}`),
    );
  return listRow({
    key: id,
    title,
    state: isInUse && pill(["good", "In use"]),
    detail: dotted(stream, dayAndClock(Date.parse(created_at))),
    actions: button("Revoke", revoke, { look: "small", about: title }),
  });
}

/** @param {Key[]} keys @param {import("./clients.js").Client[]} publishers */
export const keyCard = (keys, publishers) =>
  listCard(
    "Stream keys",
    button("Make a key", addKey, { icon: "plus", look: "small" }),
    keys.map((key) =>
      row(
        key,
        publishers.some((client) => client.key === key.id),
      ),
    ),
    "To go live from OBS, make a key. You get the two values that OBS asks for.",
  );
