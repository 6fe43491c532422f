// A channel's picture: stills, which cost little, or on request the stream itself.

import { element } from "../../shared/dom.js";
import { LivePlayer } from "../../shared/player.js";
import { API, route } from "../api.js";
import { toast } from "../kit/dialogs.js";
import { button } from "../kit/parts.js";
import { h, redraw } from "../kit/view.js";

/** @typedef {import("../types.js").Channel} Channel */

export class Monitor {
  #still = "";
  #isFetching = false;
  #video = element("video", { playsInline: true, controls: true });
  /** @type {LivePlayer | undefined} */
  #player;

  /** @param {Channel} channel */
  async refresh({ name, now }) {
    if (this.#isFetching || this.#player) return;
    if (now.source === "off") return this.#show("");
    this.#isFetching = true;
    try {
      const reply = await fetch(API + route`/channels/${name}/picture`, {
        signal: AbortSignal.timeout(30_000),
      });
      if (reply.ok) this.#show(reply.status === 200 ? URL.createObjectURL(await reply.blob()) : "");
    } catch {
      // The page says so if the server is out of reach.
    }
    this.#isFetching = false;
  }

  /** @param {string} url */
  #show(url) {
    URL.revokeObjectURL(this.#still);
    this.#still = url;
    redraw();
  }

  /** @param {Channel} channel */
  #watch({ name }) {
    this.#player = new LivePlayer(this.#video, {
      path: route`/live/${name}`,
      onState: (state) => {
        if (state !== "refused" && state !== "unplayable") return;
        toast(
          state === "refused" ? "This stream needs a signed link" : "This browser cannot play the stream",
          "warn",
        );
        this.stop();
      },
    });
    this.#video.poster = this.#still;
    this.#player.play();
    redraw();
  }

  stop() {
    const player = this.#player;
    this.#player = undefined;
    player?.stop();
  }

  /** @param {Channel} channel */
  view(channel) {
    const isOff = channel.now.source === "off";
    const isShowing = channel.now.source === "film" || channel.now.source === "live";
    const picture = this.#still
      ? h("img", { src: this.#still, alt: `What channel ${channel.name} shows` })
      : h("p.no-picture", {}, isOff && "Off air");
    return h(
      "div.screen.monitor",
      {},
      this.#player ? this.#video : picture,
      isShowing && h("span.badge.lit", {}, "On air"),
      this.#player
        ? button("Stop watching", () => [this.stop(), redraw()], { look: "small watch" })
        : !isOff &&
            button("Watch", () => this.#watch(channel), {
              icon: "play",
              look: "small watch",
              about: channel.name,
            }),
    );
  }
}
