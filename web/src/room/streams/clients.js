// Who publishes and who watches, and who is kept out.

import { duration } from "../../shared/time.js";
import { route, send } from "../api.js";
import { act, confirmThen, openForm, toast } from "../kit/dialogs.js";
import { button, dotted, field, listCard, listRow, pill, select } from "../kit/parts.js";
import { h } from "../kit/view.js";
import { count, size } from "../kit/words.js";
import { dayAndClock, now } from "../station.js";

/**
 * @typedef {object} Client
 * @property {number} id
 * @property {"publish" | "play"} action
 * @property {string} protocol
 * @property {string} stream
 * @property {string} address
 * @property {string} agent
 * @property {string | null} key
 * @property {string} connected_at
 * @property {number} bytes
 * @property {number} dropped_frames
 *
 * @typedef {{clients: Client[], total: number}} ClientList
 * @typedef {{id: string, address: string, reason: string | null, expires_at: string | null}} Ban
 */

/** @param {string} [address] */
function ban(address) {
  openForm({
    title: "Ban an address",
    action: "Ban",
    fields: () => [
      h(
        "div.pair",
        {},
        field(
          "Address or range",
          h("input.code", { name: "address", required: true, value: address, placeholder: "192.0.2.0/24" }),
        ),
        field(
          "For",
          select(
            "duration",
            [
              ["1h", "An hour"],
              ["24h", "A day"],
              ["7d", "A week"],
              ["", "Until it is lifted"],
            ],
            "24h",
          ),
        ),
      ),
      field(
        "Reason",
        h("input", { name: "reason", maxlength: 200 }),
        "Everyone at this address is dropped, and can neither watch nor publish.",
      ),
    ],
    async submit(value) {
      await send("POST", "/bans", {
        address: value("address"),
        duration: value("duration") || null,
        reason: value("reason") || null,
      });
      toast(`${value("address")} is banned`);
    },
  });
}

/** @param {Client} client */
function row({ id, action, protocol, stream, address, agent, connected_at, bytes, dropped_frames }) {
  const dropNow = () => send("DELETE", route`/clients/${id}`).then(() => toast(`${address} is dropped`));
  const drop = () =>
    action === "play"
      ? act(dropNow)
      : confirmThen(
          `Drop the publisher of ${stream}?`,
          "It may come back by itself, unless you ban it or revoke its key.",
          "Drop",
          dropNow,
        );
  const options = { look: "small", about: address };
  return listRow({
    key: id,
    title: address,
    state: dropped_frames > 0 && pill(["warn", `${count(dropped_frames, "frame")} lost`]),
    detail: h(
      "span",
      { title: agent },
      dotted(stream, protocol.toUpperCase(), duration(now() - Date.parse(connected_at)), size(bytes)),
    ),
    actions: [button("Drop", drop, options), button("Ban", () => ban(address), options)],
  });
}

/** @param {ClientList} list */
export const publisherCard = ({ clients }) =>
  listCard(
    "Publishers",
    null,
    clients.map(row),
    "Nobody is live. Whoever sends from OBS with a stream key appears here.",
  );

/** @param {ClientList} list @param {() => void} showMore */
export const viewerCard = ({ clients, total }, showMore) =>
  listCard(
    "Viewers",
    total > 0 && h("p.soft.small", {}, `${total.toLocaleString("en")} watching`),
    total > clients.length
      ? [...clients.map(row), h("li.row", {}, button("Show more", showMore, { look: "link" }))]
      : clients.map(row),
    "Nobody is watching. Share the link of a stream’s watch page.",
  );

/** @param {Ban} entry */
const banRow = ({ id, address, reason, expires_at }) =>
  listRow({
    key: id,
    title: address,
    detail: dotted(
      reason,
      expires_at ? `Ends: ${dayAndClock(Date.parse(expires_at))}` : "Until it is lifted",
    ),
    actions: button("Lift", () => act(() => send("DELETE", route`/bans/${id}`)), {
      look: "small",
      about: address,
    }),
  });

/** @param {Ban[]} bans */
export const banCard = (bans) =>
  listCard(
    "Bans",
    button("Ban an address", () => ban(), { icon: "plus", look: "small" }),
    bans.map(banRow),
    "Nobody is banned.",
  );
