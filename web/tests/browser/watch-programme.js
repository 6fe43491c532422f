// The watch page of a channel. Arguments: its URL, the title that is on, the next, and that one's time in Tokyo.

import assert from "node:assert/strict";
import { expectPictures, expectTone, launch, openPage } from "./chromium.js";

const [url = "", current = "", next = "", nextTime = ""] = process.argv.slice(2);
const browser = await launch("--autoplay-policy=no-user-gesture-required");
const phone = { width: 320, height: 640 };
const { page, errors } = await openPage(browser, {
  timezoneId: "Asia/Tokyo",
  locale: "en-GB",
  viewport: phone,
});
await page.goto(url);

await page.getByRole("heading", { name: current }).waitFor();
assert.match(await page.title(), new RegExp(`^${current}`));
assert.match(await page.locator("#now-left").innerText(), /^\d+ (s|min) left$/);
assert.equal(await page.locator("#next-title").innerText(), next);
assert.deepEqual(await page.locator("#days bdi").allInnerTexts(), [current, next]);
assert.equal(await page.locator("#days time").last().innerText(), nextTime);
assert.match(await page.locator("#zone").innerText(), /Japan/);
assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), phone.width);

await expectPictures(page);
await expectTone(page);
assert.deepEqual(errors, []);
await browser.close();
