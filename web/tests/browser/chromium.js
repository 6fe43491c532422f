// What the browser scripts share. The Rust tests in tests/e2e start them, beside a real server.

import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { createRequire } from "node:module";
import { chromium } from "playwright-core";

/** @typedef {import("playwright-core").Page} Page */

/** Only a failing test waits this long. */
const PATIENCE_MS = 60_000;

/** Starts the machine's Chromium, or the one that $CHROMIUM names. @param {string[]} args */
export function launch(...args) {
  const find = "command -v chromium || command -v chromium-browser || command -v google-chrome";
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("sh", ["-c", find], { encoding: "utf8" }).trim();
  return chromium.launch({ executablePath, args: ["--disable-gpu", ...args] });
}

/**
 * A page, and the list into which its uncaught errors and console errors go.
 * @param {import("playwright-core").Browser} browser
 * @param {import("playwright-core").BrowserContextOptions} [options]
 */
export async function openPage(browser, options) {
  const page = await browser.newPage(options);
  page.setDefaultTimeout(PATIENCE_MS);
  /** @type {string[]} */
  const errors = [];
  page.on("pageerror", (error) => errors.push(`Uncaught ${error.stack}`));
  page.on("console", (message) => {
    console.log(`console: ${message.text()}`);
    if (message.type() === "error") errors.push(message.text());
  });
  return { page, errors };
}

/**
 * Plays `stream` on another site's page, with the player of the npm package file `script`.
 * @param {import("playwright-core").Browser} browser @param {string} script @param {string} stream
 * @param {(video: HTMLVideoElement, stream: string) => unknown} start
 */
export async function playElsewhere(browser, script, stream, start) {
  const { page, errors } = await openPage(browser);
  await page.goto(await otherSite("<!doctype html><video autoplay></video>"));
  await page.addScriptTag({ path: createRequire(import.meta.url).resolve(script) });
  await page.locator("video").evaluate(start, stream);
  await expectPictures(page);
  return { page, errors };
}

/** Serves `html` as another site would, and gives its URL. @param {string} html */
export async function otherSite(html) {
  const server = createServer((_request, reply) => reply.setHeader("Content-Type", "text/html").end(html));
  await once(server.listen(0, "127.0.0.1").unref(), "listening");
  return `http://localhost:${/** @type {import("node:net").AddressInfo} */ (server.address()).port}/`;
}

/** Waits until the video has shown 20 more pictures. @param {Page | import("playwright-core").Frame} page */
export async function expectPictures(page) {
  await page.locator("video").evaluate(async (/** @type {HTMLVideoElement} */ video, patience) => {
    const deadline = Date.now() + patience;
    const count = () => video.getVideoPlaybackQuality().totalVideoFrames;
    let first = count();
    while (count() < first + 20 || video.paused) {
      if (Date.now() > deadline) throw new Error(`No pictures: ${video.error?.message}, ${video.readyState}`);
      await new Promise((resolve) => setTimeout(resolve, 100));
      first = Math.min(first, count());
    }
  }, PATIENCE_MS);
}

/** Waits until the decoded sound is the test film's 440 Hz tone. @param {Page} page */
export async function expectTone(page) {
  await page.locator("video").evaluate(async (/** @type {HTMLVideoElement} */ video, patience) => {
    const deadline = Date.now() + patience;
    const context = new AudioContext();
    const analyser = new AnalyserNode(context, { fftSize: 4096 });
    context.createMediaElementSource(video).connect(analyser).connect(context.destination);
    const levels = new Float32Array(analyser.frequencyBinCount);
    for (;;) {
      await new Promise((resolve) => setTimeout(resolve, 100));
      analyser.getFloatFrequencyData(levels);
      const loudest = Math.max(...levels);
      const pitch = (levels.indexOf(loudest) * context.sampleRate) / analyser.fftSize;
      if (loudest > -60 && Math.abs(pitch - 440) < 20) return;
      if (Date.now() > deadline) throw new Error(`No tone: ${loudest} dB at ${pitch} Hz`);
    }
  }, PATIENCE_MS);
}

/** Waits for the watch page's player to be in `state`. @param {Page} page @param {string} state */
export async function expectState(page, state) {
  await page.locator(`#screen[data-state="${state}"]`).waitFor();
}
