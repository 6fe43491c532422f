// hls.js must play a film without a stall or an error until SIGUSR2, and then switch rungs. Shaka must play
// the same as DASH. Both, and the watch page, must show subtitles in step. Argument: the stream's URL without an extension.

import assert from "node:assert/strict";
import { once } from "node:events";
import { expectPictures, expectTone, launch, openPage, playElsewhere } from "./chromium.js";

const [stream = ""] = process.argv.slice(2);
const browser = await launch("--autoplay-policy=no-user-gesture-required");

/** Whether the film's picture has the cue "Second N" that belongs to it. The bars count tenths. */
function showsItsCue() {
  const video = document.querySelector("video");
  const canvas = new OffscreenCanvas(16, 4).getContext("2d");
  canvas.drawImage(video, 0, 0, 16, 4);
  const { data } = canvas.getImageData(0, 0, 16, 2);
  let tenths = 0;
  for (let bar = 0; bar < 12; bar++) tenths += data[4 * bar] > data[4 * (bar + 16)] ? 1 << bar : 0;
  const cues = [...video.textTracks].flatMap((track) => [...(track.activeCues ?? [])]);
  const isMidway = tenths % 10 >= 3 && tenths % 10 <= 6;
  return isMidway && cues.length === 1 && cues[0].text === `Second ${Math.floor(tenths / 10)}`;
}

async function expectCue(page) {
  const deadline = Date.now() + 60_000;
  while (!(await page.evaluate(showsItsCue))) {
    assert.ok(Date.now() < deadline, "No picture came with its cue");
    await page.waitForTimeout(100);
  }
}

async function play(script, start) {
  const { page, errors } = await playElsewhere(browser, script, stream, start);
  await expectCue(page);
  return { page, errors };
}

const hls = await play("hls.js/dist/hls.min.js", (video, stream) => {
  window.player = new window.Hls();
  window.player.on(window.Hls.Events.ERROR, (_event, { details, error }) => {
    // It reports the requests that it cancels itself, when it first seeks to the live edge.
    if (details !== "aborted") console.error(details, error);
  });
  window.player.loadSource(`${stream}.m3u8`);
  window.player.attachMedia(video);
});
await hls.page.locator("video").evaluate((video) => {
  video.onwaiting = () => console.error(`It stalled at ${video.currentTime}`);
});
const done = once(process, "SIGUSR2");
console.error("playing the film");
await done;
await expectCue(hls.page);
assert.deepEqual(hls.errors, []);

for (const [level, width] of [160, 320].entries()) {
  await hls.page.evaluate((level) => {
    document.querySelector("video").onwaiting = null;
    window.player.nextLevel = level;
  }, level);
  await hls.page.waitForFunction((width) => document.querySelector("video").videoWidth === width, width);
}
await expectTone(hls.page);
await hls.page.close();

const dash = await play("shaka-player/dist/shaka-player.compiled.js", async (video, stream) => {
  const player = new window.shaka.Player();
  player.addEventListener("error", ({ detail }) => console.error(JSON.stringify(detail)));
  await player.attach(video);
  await player.load(`${stream}.mpd`).catch((error) => console.error(JSON.stringify(error)));
  player.selectTextTrack(player.getTextTracks()[0]);
});
await expectTone(dash.page);
assert.deepEqual(dash.errors, []);
await dash.page.close();

const watch = await openPage(browser);
await watch.page.goto(stream.replace("/live/", "/watch/live/"));
await expectPictures(watch.page);
await expectCue(watch.page);
// The window is long, so it goes back, waits there through a pause, and plays on from there.
const pausedAt = await watch.page.locator("video").evaluate((video) => {
  video.pause();
  video.currentTime -= 10;
  return video.currentTime;
});
await watch.page.waitForTimeout(5000);
const resumedAt = await watch.page
  .locator("video")
  .evaluate((video) => video.play().then(() => video.currentTime));
assert.ok(pausedAt > 10 && Math.abs(resumedAt - pausedAt) < 3, `${pausedAt} became ${resumedAt}`);
await expectCue(watch.page);
await browser.close();
