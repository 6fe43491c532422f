// The ways to get a live stream into a video element.

import { byId, element } from "./dom.js";

/**
 * Why a connection ended: the HTTP status of a refusal, the network, or media that would not play.
 * @typedef {number | "network" | "media"} Failure
 *
 * @typedef {object} Transport
 * @property {"flv" | "hls" | "native"} name
 * @property {string} extension
 * @property {(video: HTMLVideoElement) => boolean} isSupported
 * @property {string} [script] The package that must have loaded before `attach`.
 * @property {(video: HTMLVideoElement, url: string, fail: (why: Failure) => void) => () => void} attach
 *   Gives the function that detaches it again.
 */

/** Whether viewers may pause `video` and go back in it. @param {HTMLVideoElement} video */
export const rewinds = (video) => "rewinds" in video.dataset && video.dataset.transport !== "flv";

/** @param {number | undefined} status @returns {Failure} */
const refusal = (status) => (status !== undefined && status >= 400 ? status : "network");

/** @type {Transport} */
const flv = {
  name: "flv",
  extension: "flv",
  script: "mpegts.js",
  isSupported: () => "MediaSource" in window,
  attach(video, url, fail) {
    const { mpegts } = window;
    mpegts.LoggingControl.enableAll = false;
    const player = mpegts.createPlayer(
      { type: "flv", isLive: true, url },
      {
        enableStashBuffer: false,
        lazyLoad: false,
        autoCleanupSourceBuffer: true,
        // A little behind, it plays faster; far behind, it jumps.
        liveSync: true,
        liveSyncMaxLatency: 4,
        liveSyncTargetLatency: 2,
        liveSyncPlaybackRate: 1.05,
        liveBufferLatencyChasing: true,
        liveBufferLatencyMaxLatency: 10,
        liveBufferLatencyMinRemain: 2,
      },
    );
    player.on(mpegts.Events.ERROR, (type, _detail, info) =>
      fail(type === mpegts.ErrorTypes.NETWORK_ERROR ? refusal(info?.code) : "media"),
    );
    player.on(
      mpegts.Events.LOADING_COMPLETE,
      () => video.readyState < video.HAVE_FUTURE_DATA && fail("network"),
    );
    player.attachMediaElement(video);
    player.load();
    return () => player.destroy();
  },
};

/** @type {Transport} */
const hls = {
  name: "hls",
  extension: "m3u8",
  script: "hls.js",
  isSupported: () => "MediaSource" in window,
  attach(video, url, fail) {
    const { Hls } = window;
    const player = new Hls({
      backBufferLength: 30,
      liveDurationInfinity: !rewinds(video),
      maxLiveSyncPlaybackRate: 1.05,
    });
    player.on(Hls.Events.ERROR, (_event, { fatal, type, response }) => {
      if (fatal) fail(type === Hls.ErrorTypes.NETWORK_ERROR ? refusal(response?.code) : "media");
    });
    player.loadSource(url);
    player.attachMedia(video);
    return () => player.destroy();
  },
};

/** The browser's own HLS, which is all that an iPhone has. @type {Transport} */
const native = {
  name: "native",
  extension: "m3u8",
  isSupported: (video) => video.canPlayType("application/vnd.apple.mpegurl") !== "",
  attach(video, url, fail) {
    // The element does not say why it failed, so ask the server.
    const explain = () =>
      fetch(url).then(
        (reply) => fail(reply.ok ? "media" : reply.status),
        () => fail("network"),
      );
    video.addEventListener("error", explain);
    video.src = url;
    return () => {
      video.removeEventListener("error", explain);
      video.removeAttribute("src");
      video.load();
    };
  },
};

/**
 * Those that work here, least delay first, or the one named `preferred` first.
 * @param {HTMLVideoElement} video @param {string | null} preferred
 */
export function transportsFor(video, preferred) {
  const rank = (/** @type {Transport} */ transport) => (transport.name === preferred ? 0 : 1);
  return [flv, hls, native].filter((each) => each.isSupported(video)).sort((a, b) => rank(a) - rank(b));
}

/** @type {Map<string, Promise<unknown>>} */
const scripts = new Map();

/** Loads a player's script once, from where the server says it is. @param {string} name */
export function loadScript(name) {
  const loading =
    scripts.get(name) ??
    new Promise((resolve, reject) => {
      const { url, integrity = "" } = JSON.parse(byId("players", HTMLScriptElement).text)[name];
      const script = element("script", { src: url, integrity, crossOrigin: "anonymous", onload: resolve });
      script.onerror = () => {
        scripts.delete(name);
        script.remove();
        reject(new Error(`${url} did not load`));
      };
      document.head.append(script);
    });
  scripts.set(name, loading);
  return loading;
}
