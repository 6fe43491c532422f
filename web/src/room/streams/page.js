// Streams: what is on air, who sends and watches it, and where else it goes.

import { get, route, send } from "../api.js";
import { act, messageOf } from "../kit/dialogs.js";
import { icon } from "../kit/icons.js";
import { button, dotted, listCard, listRow, pageHead, pill } from "../kit/parts.js";
import { h, reload } from "../kit/view.js";
import { bitrate, count } from "../kit/words.js";
import { station, zoneLabel } from "../station.js";
import { banCard, publisherCard, viewerCard } from "./clients.js";
import { keyCard } from "./keys.js";
import { recordingCard } from "./recordings.js";
import { relayCard } from "./relays.js";

/**
 * @typedef {import("../types.js").Stream} Stream
 * @typedef {import("./clients.js").ClientList} ClientList
 * @typedef {import("./recordings.js").Recording} Recording
 */

const FIRST_ROWS = 8;

/** @type {Record<Stream["source"], [import("../kit/parts.js").Tone, string]>} */
const SOURCES = {
  film: ["live", "Film"],
  live: ["live", "Live"],
  filler: ["plain", "Filler"],
  slate: ["plain", "Slate"],
  fallback: ["warn", "Fallback"],
  off: ["busy", "Waiting for frames"],
};

/** @param {Stream} stream @param {Recording[]} recordings */
function row(
  { stream, source, title, width, height, video_codec, audio_codec, bitrate_kbps, viewers },
  recordings,
) {
  const isRecorded = recordings.some((recording) => recording.active && recording.stream === stream);
  const record = () => act(() => send("POST", `/recordings/${isRecorded ? "stop" : "start"}`, { stream }));
  const href = `/watch/${stream.split("/").map(encodeURIComponent).join("/")}`;
  const codecs = [video_codec, audio_codec].filter(Boolean).join(" + ");
  return listRow({
    key: stream,
    title: stream,
    state: pill(SOURCES[source]),
    detail: dotted(
      title,
      width !== null && `${width} × ${height}`,
      codecs,
      bitrate(bitrate_kbps),
      count(viewers, "viewer"),
    ),
    actions: [
      station.recording_apps.includes(stream.split("/")[0] ?? "") &&
        button(isRecorded ? "Stop recording" : "Record", record, { look: "small", about: stream }),
      h(
        "a.button.small",
        { href, target: "_blank", "aria-label": `Watch: ${stream}` },
        "Watch",
        icon("outside"),
      ),
    ],
  });
}

/** One more than are shown tells that there are more. @param {number} most */
async function askRecordings(most) {
  const list = (/** @type {string} */ query) =>
    /** @type {Promise<{recordings: Recording[]}>} */ (get(`/recordings?${query}`));
  try {
    const [newest, active] = await Promise.all([list(`limit=${most + 1}`), list("active=true")]);
    return { recordings: newest.recordings, active: active.recordings, fault: "" };
  } catch (error) {
    // A disk's trouble must not keep anyone from the relays.
    return { recordings: [], active: [], fault: messageOf(error) };
  }
}

/** @param {{viewers: number, recordings: number}} most */
const ask = (most) =>
  Promise.all([
    /** @type {Promise<{streams: Stream[]}>} */ (get("/streams")),
    /** @type {Promise<ClientList>} */ (get("/clients?action=publish")),
    /** @type {Promise<ClientList>} */ (get(route`/clients?action=play&limit=${most.viewers}`)),
    /** @type {Promise<{bans: import("./clients.js").Ban[]}>} */ (get("/bans")),
    /** @type {Promise<{relays: import("../types.js").Relay[]}>} */ (get("/relays")),
    /** @type {Promise<{keys: import("./keys.js").Key[]}>} */ (get("/keys")),
    askRecordings(most.recordings),
  ]);

/** @returns {import("../types.js").Page} */
export function openStreams() {
  const most = { viewers: FIRST_ROWS, recordings: FIRST_ROWS };
  /** @type {Awaited<ReturnType<typeof ask>> | undefined} */
  let known;

  /** @param {keyof typeof most} list */
  const showMore = (list) => () => {
    most[list] *= 4;
    reload();
  };

  function view() {
    if (!known) return null;
    const [{ streams }, publishers, viewers, { bans }, { relays }, { keys }, recorded] = known;
    const { recordings, active, fault } = recorded;
    const advice = "Nothing is going out. Play a film, or make a stream key and go live from OBS.";
    return [
      pageHead("Streams", `Times are in ${zoneLabel()}.`),
      listCard(
        "Going out",
        null,
        streams.map((stream) => row(stream, active)),
        advice,
      ),
      h(
        "div.columns",
        {},
        h(
          "div.stack",
          {},
          relayCard(relays),
          keyCard(keys, publishers.clients),
          fault
            ? listCard("Recordings", null, [], fault)
            : recordingCard(recordings, most.recordings, showMore("recordings")),
        ),
        h(
          "div.stack",
          {},
          publisherCard(publishers),
          viewerCard(viewers, showMore("viewers")),
          banCard(bans),
        ),
      ),
    ];
  }

  async function load() {
    known = await ask(most);
  }

  return { load, view };
}
