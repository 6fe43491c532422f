// The watch page of a stream that comes and goes. Argument: the page's URL.

import assert from "node:assert/strict";
import { expectPictures, expectState, expectTone, launch, openPage, otherSite } from "./chromium.js";

const [url = ""] = process.argv.slice(2);
const browser = await launch("--autoplay-policy=no-user-gesture-required");

/**
 * Playwright's every call counts as a click, so the browser's refusal to start by itself is played here.
 * @param {boolean} evenMuted
 */
function blockAutoplay(evenMuted) {
  let clicked = false;
  addEventListener("click", () => (clicked = true), { capture: true });
  const play = HTMLMediaElement.prototype.play;
  HTMLMediaElement.prototype.play = function () {
    const allowed = clicked || (this.muted && !evenMuted);
    return allowed ? play.call(this) : Promise.reject(new DOMException("Blocked", "NotAllowedError"));
  };
}

/** @param {string} query @param {(page: import("playwright-core").Page) => Promise<unknown>} [prepare] */
async function visit(query, prepare) {
  const { page, errors } = await openPage(browser, { viewport: { width: 390, height: 700 } });
  /** @type {string[]} */
  const requests = [];
  page.on("request", (request) => requests.push(request.url()));
  await prepare?.(page);
  await page.goto(url + query);
  return { page, errors, requests };
}

const media = url.replace("/watch", "");
const flv = await visit("?ticket=a%2Bb", (page) => page.addInitScript(blockAutoplay, false));
await expectState(flv.page, "off-air");
console.error("waiting for the stream");
await expectPictures(flv.page);
await flv.page.getByRole("button", { name: "Turn sound on" }).click();
await expectTone(flv.page);
assert.ok(flv.requests.includes(`${media}.flv?ticket=a%2Bb`));
assert.ok(await flv.page.locator("#programme").isHidden(), "a stream that is no channel has no programme");

const refused = await visit("", (page) => page.route("**/*.flv", (route) => route.fulfill({ status: 403 })));
await expectState(refused.page, "refused");
await refused.page.close();

const hls = await visit("?player=hls&ticket=1", (page) => page.addInitScript(blockAutoplay, true));
await hls.page.getByRole("button", { name: "Play" }).click();
await expectPictures(hls.page);
await expectTone(hls.page);
assert.ok(hls.requests.includes(`${media}.m3u8?ticket=1`));

// An iPhone has no MediaSource, and plays HLS by itself.
const iphone = await visit("", (page) => page.addInitScript("delete window.MediaSource"));
await expectPictures(iphone.page);
assert.equal(await iphone.page.locator("video").getAttribute("data-transport"), "native");
assert.ok(!iphone.requests.some((request) => request.includes("/vendor/")));
await iphone.page.close();

await flv.page.getByRole("button", { name: "Share" }).click();
const { page: host } = await openPage(browser);
await host.goto(await otherSite(await flv.page.getByLabel("Embed in a web page").inputValue()));
const frame = host.frames()[1];
assert.ok(frame);
await expectPictures(frame);
assert.deepEqual(
  await frame.locator("video").evaluate((video) => [video.clientWidth, video.clientHeight]),
  [640, 360],
);
await host.close();

console.error("waiting for the outage");
await expectState(flv.page, "reconnecting");
console.error("waiting for the server");
await expectState(flv.page, "playing");
await expectPictures(flv.page);
await hls.page.waitForRequest(/\.ts/);
await expectPictures(hls.page);

// The browser itself reports each request that failed while the stream was away.
const errors = [flv, refused, hls, iphone].flatMap((each) => each.errors);
assert.deepEqual(
  errors.filter((error) => !error.startsWith("Failed to load resource")),
  [],
);
await browser.close();
