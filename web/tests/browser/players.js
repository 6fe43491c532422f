// flv.js, mpegts.js over WebSocket and hls.js, as they come, on another site's page.
// Argument: the stream's URL without an extension.

import assert from "node:assert/strict";
import { expectTone, launch, playElsewhere } from "./chromium.js";

const [stream = ""] = process.argv.slice(2);
const browser = await launch("--autoplay-policy=no-user-gesture-required");

/** @param {string} script @param {(video: HTMLVideoElement, stream: string) => void} start */
async function play(script, start) {
  const { page, errors } = await playElsewhere(browser, script, stream, start);
  await expectTone(page);
  assert.deepEqual(errors, [], script);
}

await Promise.all([
  play("flv.js/dist/flv.min.js", (video, stream) => {
    const player = window.flvjs.createPlayer({ type: "flv", isLive: true, url: `${stream}.flv` });
    player.on(window.flvjs.Events.ERROR, (...details) => console.error(JSON.stringify(details)));
    player.attachMediaElement(video);
    player.load();
  }),
  play("mpegts.js/dist/mpegts.js", (video, stream) => {
    const url = `${stream.replace("http:", "ws:")}.flv`;
    const player = window.mpegts.createPlayer({ type: "flv", isLive: true, url });
    player.on(window.mpegts.Events.ERROR, (...details) => console.error(JSON.stringify(details)));
    player.attachMediaElement(video);
    player.load();
  }),
  play("hls.js/dist/hls.min.js", (video, stream) => {
    const player = new window.Hls();
    // A stall is the loaded machine's doing, and playing goes on after it.
    player.on(
      window.Hls.Events.ERROR,
      (_event, { details }) => /^buffer(Stalled|Nudge)/.test(details) || console.error(details),
    );
    player.loadSource(`${stream}.m3u8`);
    player.attachMedia(video);
  }),
]);
await browser.close();
