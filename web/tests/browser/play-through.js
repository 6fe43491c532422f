// mpegts.js and hls.js, as they come, must show the test films in order without ever being reloaded.
// Arguments: the stream's URL without an extension, and the films' ids with commas between.

import assert from "node:assert/strict";
import { launch, playElsewhere } from "./chromium.js";

const [stream = "", ids = ""] = process.argv.slice(2);
const browser = await launch("--autoplay-policy=no-user-gesture-required");

/** Resolves once each film has been on the screen, after the one before. Its id is in the last four bars. */
async function showsInOrder(video, wanted) {
  const canvas = new OffscreenCanvas(16, 4).getContext("2d", { willReadFrequently: true });
  canvas.imageSmoothingEnabled = false;
  const deadline = Date.now() + 120_000;
  let last = -1;
  while (wanted.length > 0) {
    if (video.error || Date.now() > deadline) {
      throw new Error(`Films ${wanted} were not shown: ${video.error?.message} at ${video.currentTime}`);
    }
    await new Promise((resolve) => setTimeout(resolve, 100));
    canvas.drawImage(video, 0, 0, 16, 4);
    const { data } = canvas.getImageData(12, 0, 4, 2);
    const contrasts = [0, 1, 2, 3].map((bar) => data[4 * bar] - data[4 * (bar + 4)]);
    const id = contrasts.reduce((sum, contrast, bar) => sum + (contrast > 0 ? 1 << bar : 0), 0);
    const shown = contrasts.every((contrast) => Math.abs(contrast) > 100) ? id : 0;
    if (shown !== last)
      console.log(`${window.Hls ? "hls.js" : "mpegts.js"}: film ${shown} at ${video.currentTime}`);
    last = shown;
    if (shown === wanted[0]) wanted.shift();
  }
}

async function start(script, attach) {
  const { page, errors } = await playElsewhere(browser, script, stream, attach);
  return async () => {
    await page.locator("video").evaluate(showsInOrder, ids.split(",").map(Number));
    assert.deepEqual(errors, [], script);
  };
}

const players = await Promise.all([
  start("mpegts.js/dist/mpegts.js", (video, stream) => {
    const player = window.mpegts.createPlayer({ type: "flv", isLive: true, url: `${stream}.flv` });
    player.on(window.mpegts.Events.ERROR, (...details) => console.error(JSON.stringify(details)));
    player.attachMediaElement(video);
    player.load();
  }),
  start("hls.js/dist/hls.min.js", (video, stream) => {
    const player = new window.Hls();
    // While an encoder is silent there is nothing to play, and playing goes on by itself afterwards.
    player.on(
      window.Hls.Events.ERROR,
      (_event, { details }) => /^buffer(Stalled|Nudge|SeekOverHole)/.test(details) || console.error(details),
    );
    player.loadSource(`${stream}.m3u8`);
    player.attachMedia(video);
  }),
]);
console.error("both are playing");
await Promise.all(players.map((playThrough) => playThrough()));
await browser.close();
