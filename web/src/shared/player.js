// Keeps a live stream playing in a video element, whatever happens to the connection.

import { loadScript, rewinds, transportsFor } from "./transports.js";

/**
 * @typedef {"connecting" | "playing" | "paused" | "reconnecting" | "off-air" | "refused" | "unplayable"} State
 * @typedef {import("./transports.js").Failure} Failure
 *
 * @typedef {object} Options
 * @property {string} path The stream's path, percent-encoded, such as "/live/main".
 * @property {string} [query] Goes onto every media URL, with its "?".
 * @property {string | null} [transport] The name of the transport to try first.
 * @property {(state: State) => void} onState
 * @property {() => void} [onMuted] The browser would only start it without sound.
 */

/** Seconds without a new picture before the connection counts as dead. HLS needs a few to begin. */
const STALL_SECONDS = 15;
/** Seconds of pause after which the stream is let go. */
const PAUSE_SECONDS = 20;
const LONGEST_RETRY_MS = 5000;
const REFUSED_RETRY_MS = 30_000;

export class LivePlayer {
  #video;
  #options;
  #transports;
  #choice = 0;
  #failures = 0;
  /** @type {State} */
  #state = "connecting";
  /** The present attempt; aborting it detaches the transport and cancels a retry. */
  #attempt = new AbortController();

  /** @param {HTMLVideoElement} video @param {Options} options */
  constructor(video, options) {
    this.#video = video;
    this.#options = options;
    this.#transports = transportsFor(video, options.transport ?? null);
  }

  /** Connects, or goes back to the live edge. */
  play() {
    this.#failures = 0;
    this.#enter("connecting");
    void this.#connect();
  }

  /** Lets the stream go until the next `play`. */
  stop() {
    this.#attempt.abort();
    this.#enter("paused");
  }

  /** @param {State} state */
  #enter(state) {
    this.#state = state;
    this.#options.onState(state);
  }

  #newAttempt() {
    this.#attempt.abort();
    this.#attempt = new AbortController();
    return this.#attempt.signal;
  }

  async #connect() {
    const signal = this.#newAttempt();
    const transport = this.#transports[this.#choice % this.#transports.length];
    if (!transport) return this.#enter("unplayable");
    // Later, not at once: a player cannot be destroyed from inside its own callback.
    const fail = (/** @type {Failure} */ why) => void setTimeout(() => signal.aborted || this.#retry(why));
    try {
      if (transport.script) await loadScript(transport.script);
    } catch {
      this.#choice += 1;
      return fail("network");
    }
    if (signal.aborted) return;

    const { path, query = "" } = this.#options;
    const url = new URL(`${path}.${transport.extension}${query}`, location.href).href;
    this.#video.dataset.transport = transport.name;
    try {
      signal.addEventListener("abort", transport.attach(this.#video, url, fail));
    } catch {
      return fail("media");
    }
    this.#watch(signal, fail);
    await this.#start(signal);
  }

  /**
   * Starts with sound if the browser allows that, else without, else waits for a click.
   * @param {AbortSignal} signal
   */
  async #start(signal) {
    const isBlocked = () =>
      this.#video.play().then(
        () => false,
        (error) => error.name === "NotAllowedError" && !signal.aborted,
      );
    if (!(await isBlocked())) return;
    const wasMuted = this.#video.muted;
    this.#video.muted = true;
    if (await isBlocked()) {
      this.#video.muted = wasMuted;
      this.stop();
    } else {
      this.#options.onMuted?.();
    }
  }

  /** @param {AbortSignal} signal @param {(why: Failure) => void} fail */
  #watch(signal, fail) {
    const video = this.#video;
    let position = video.currentTime;
    let stillSeconds = 0;
    const timer = setInterval(() => {
      stillSeconds = video.currentTime === position ? stillSeconds + 1 : 0;
      position = video.currentTime;
      if (stillSeconds === 0) {
        if (this.#state === "playing") this.#failures = 0;
      } else if (video.error) {
        fail("media");
      } else if (video.paused) {
        if (rewinds(video)) stillSeconds = 0;
        else if (stillSeconds >= PAUSE_SECONDS) this.stop();
      } else if (stillSeconds >= STALL_SECONDS) {
        fail("network");
      } else if (!rewinds(video)) {
        jumpGap(video);
      }
    }, 1000);
    signal.addEventListener("abort", () => clearInterval(timer));
    video.addEventListener("playing", () => this.#enter("playing"), { signal });
    video.addEventListener("ended", () => fail("network"), { signal });
    // After more than a moment's pause, the viewer expects the live picture and not the old one.
    video.addEventListener("play", () => stillSeconds > 3 && this.play(), { signal });
  }

  /** @param {Failure} why */
  #retry(why) {
    const video = this.#video;
    if (this.#state === "playing" && video.paused && !video.ended && !video.error) return this.stop();
    const signal = this.#newAttempt();
    this.#failures += 1;
    let wait = Math.min(250 * 2 ** this.#failures, LONGEST_RETRY_MS);
    if (why === "media") {
      // Another transport may manage, and so may this one after the stream has changed.
      this.#choice += 1;
      this.#enter(this.#failures > this.#transports.length ? "unplayable" : "reconnecting");
    } else if (why === 401 || why === 403) {
      wait = REFUSED_RETRY_MS;
      this.#enter("refused");
    } else if (why === 404) {
      this.#choice = 0;
      this.#enter("off-air");
    } else {
      this.#enter("reconnecting");
    }
    // Spread out, so that an audience does not come back all in one instant.
    const timer = setTimeout(() => this.#connect(), wait * (0.5 + Math.random() / 2));
    signal.addEventListener("abort", () => clearTimeout(timer));
    addEventListener("online", () => this.#connect(), { signal });
  }
}

/** Steps over the hole that is left where the server made a slow viewer skip. @param {HTMLVideoElement} video */
function jumpGap(video) {
  const last = video.buffered.length - 1;
  if (last >= 0 && video.buffered.start(last) > video.currentTime) {
    video.currentTime = video.buffered.start(last);
  }
}
