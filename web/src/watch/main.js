// The watch page: the player, with the programme around it unless it is embedded.

import { byId, setText } from "../shared/dom.js";
import { LivePlayer } from "../shared/player.js";
import { readAddress } from "./address.js";
import { followGuide } from "./guide.js";
import { showProgramme } from "./programme.js";
import { offerSharing } from "./share.js";

/** @type {Record<import("../shared/player.js").State, {badge?: string, headline?: string, detail?: string}>} */
const WORDS = {
  connecting: { detail: "Connecting…" },
  playing: { badge: "Live" },
  paused: { detail: "Press play to watch live." },
  reconnecting: { headline: "Reconnecting", detail: "The picture will come back by itself." },
  "off-air": { badge: "Off air", headline: "Off air", detail: "It will start here as soon as it is on." },
  refused: {
    headline: "This link does not let you in",
    detail: "It may have expired. Ask whoever sent it for a new one.",
  },
  unplayable: {
    headline: "This browser cannot play the stream",
    detail: "Try another browser, or a player such as VLC.",
  },
};

const address = readAddress(new URL(location.href));
const embedded = address.isOn("embed", window.self !== window.top);
document.documentElement.classList.toggle("embedded", embedded);
document.title = `${address.name} · Matinee`;
setText("channel", address.name);

const video = byId("video", HTMLVideoElement);
const play = byId("play", HTMLButtonElement);
const unmute = byId("unmute", HTMLButtonElement);
video.muted = address.isOn("muted", false);

video.toggleAttribute("data-rewinds", "rewinds" in document.body.dataset);

const player = new LivePlayer(video, {
  path: address.path,
  query: address.query,
  // The server names HLS for a stream that has rungs, subtitles or a long window, which FLV has not.
  transport: address.transport ?? document.body.dataset.player ?? null,
  onState(state) {
    const { badge = "", headline = "", detail = "" } = WORDS[state];
    const playing = state === "playing";
    byId("screen", HTMLElement).dataset.state = state;
    byId("notice", HTMLElement).hidden = playing;
    byId("badge", HTMLElement).hidden = badge === "";
    byId("badge", HTMLElement).classList.toggle("lit", playing);
    setText("badge", badge);
    setText("notice-headline", headline);
    setText("notice-detail", detail);
    play.hidden = state !== "paused";
    video.controls = playing;
  },
  onMuted() {
    unmute.hidden = false;
  },
});

play.addEventListener("click", () => player.play());
unmute.addEventListener("click", () => {
  video.muted = false;
  video.focus();
});
video.addEventListener("volumechange", () => {
  if (!video.muted) unmute.hidden = true;
});
player.play();

if (!embedded) {
  offerSharing(new URL(`/watch${address.path}${address.query}`, location.href).href, address.name);
  // Only channels have a programme, and they are all in this app.
  if (address.app === "live") {
    followGuide(address.name, address.query, (films, now) => showProgramme(address.name, films, now));
  }
}
