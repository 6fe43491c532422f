// A volunteer's first evening. Arguments: the sign-in link, a film's file, and a relay target's server.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { expectPictures, launch, openPage } from "./chromium.js";

const [link = "", file = "", relayServer = ""] = process.argv.slice(2);
const TITLE = '<img src=x onerror=alert(1)> & "Sons" <b>';
const browser = await launch("--autoplay-policy=no-user-gesture-required");
const { page, errors } = await openPage(browser, { timezoneId: "America/Lima", locale: "en-GB" });
page.on("dialog", (alert) => assert.fail(`The page ran ${alert.message()}`));
const dialog = page.getByRole("dialog");
/** @param {string} name */
const press = (name) => page.getByRole("button", { name, exact: true }).last().click();
/** @param {string} name */
const visit = (name) => page.getByRole("navigation").getByRole("link", { name }).click();
/** @param {string} name */
const region = (name) => page.getByRole("region", { name });
/** @param {string} text */
const see = (text) => page.getByText(text).first().waitFor();

await page.goto(link);
await see("Times are in Tokyo time.");
assert.ok(!page.url().includes("token"));
assert.equal(await page.evaluate(() => document.cookie), "");

await page.getByRole("link", { name: "Upload your first film" }).click();
await page
  .getByLabel("Upload a film")
  .setInputFiles({ name: `${TITLE}.mp4`, mimeType: "video/mp4", buffer: readFileSync(file) });
await page.getByRole("link", { name: TITLE }).click();
await page.getByRole("heading", { name: TITLE }).waitFor();
console.error("the film is uploaded");
await page.getByLabel("Load a file").setInputFiles({
  name: "film.srt",
  mimeType: "text/plain",
  buffer: Buffer.from("1\n00:00:01,000 --> 00:00:05,000\nHelo\n"),
});
await page.getByLabel("Text").fill("Hello, <script>");
await page.locator(".caption").getByText("Hello, <script>").waitFor();
await page.getByLabel("Find words").fill("nothing like it");
await page.getByLabel("Find words").fill("");
assert.equal(await page.getByLabel("Text").inputValue(), "Hello, <script>");
await press("Save");
await see("The subtitles are saved");

// By keyboard, for an hour from now on the station's clock.
const inTokyo = (/** @type {number} */ minutes) =>
  new Date(Date.now() + (9 * 60 + minutes) * 60_000).toISOString();
await visit("Schedule");
await page.getByRole("button", { name: "Add a film" }).press("Enter");
await dialog.getByRole("radio", { name: TITLE }).waitFor();
await page.keyboard.type("sons");
await page.keyboard.press("Tab");
await page.keyboard.press("Space");
const showtime = inTokyo(60).slice(0, 16);
await dialog.getByLabel("Starts (Tokyo time)").fill(showtime);
await page.keyboard.press("Enter");
await see("” is scheduled");
const { jobs } = await page.evaluate(async () => (await fetch("/api/v1/jobs")).json());
assert.equal(Date.parse(jobs[0].run_at), Date.parse(`${showtime}+09:00`));

await region("Week").getByRole("button", { name: TITLE }).first().press("Enter");
console.error("the film is scheduled");
// Preparation gives way to everything else on the machine.
await dialog.getByText("Ready", { exact: true }).waitFor({ timeout: 180_000 });
await dialog.getByRole("list", { name: "Log" }).getByText("your version").waitFor();
await press("Move");
await dialog.getByLabel("Starts").fill(inTokyo(0).slice(0, 16));
await press("Move");
await see("is moved");

await visit("On air");
await region("Channel main").getByRole("heading", { name: TITLE }).waitFor();
await see("The film is going out.");
console.error("the film is on air");
await page.waitForFunction(
  () => document.querySelector(".monitor")?.querySelector("img")?.naturalWidth === 320,
);
await press("Watch: main");
await expectPictures(page);

await visit("Streams");
await press("Add a relay");
await dialog.getByRole("combobox", { name: "To", exact: true }).selectOption("Another service");
await dialog.getByLabel("Name").fill(TITLE);
await dialog.getByLabel("Server").fill(relayServer);
await dialog.getByLabel("Stream key").fill("very-secret");
await press("Add the relay");
await region("Relays").getByText("Connected").waitFor();
await region("Relays").getByText(TITLE).waitFor();
assert.ok(!(await page.content()).includes("very-secret"));

await press("Make a key");
await press("Make the key");
assert.match(
  await dialog.getByRole("textbox", { name: "Server" }).inputValue(),
  /^rtmp:\/\/127\.0\.0\.1:\d+\/live$/,
);
assert.ok((await dialog.getByRole("textbox", { name: "Stream Key" }).inputValue()).length > 20);
await page.keyboard.press("Escape");
await press("Ban an address");
await dialog.getByLabel("Address").fill("192.0.2.7");
await press("Ban");
await press("Lift: 192.0.2.7");
await see("Nobody is banned.");

await visit("Log");
await see("is on air");
await page.evaluate(() => fetch("/api/v1/channels/main/stop", { method: "POST" }));
await see("has ended");

await visit("On air");
await press("Play now");
await dialog.getByRole("radio").check();
await press("Play now");
await region("Channel main").getByRole("heading", { name: TITLE }).waitFor();
await press("Skip");
await press("Skip the film");
await region("Channel main").getByRole("heading", { name: "Intermission" }).waitFor();

await page.setViewportSize({ width: 320, height: 640 });
for (const name of ["On air", "Schedule", "Library", "Streams", "Log"]) {
  await visit(name);
  await page.getByRole("heading", { name, level: 1 }).waitFor();
  assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 320, name);
  assert.equal(await page.locator('img[src="x"], #room b').count(), 0);
}
assert.deepEqual(errors, []);

console.error("waiting for the outage");
await see("The server is out of reach.");
console.error("waiting for the server");
await page.getByText("The server is out of reach.").waitFor({ state: "hidden" });
await press("Sign out");
await page.getByLabel("Admin token").fill("a wrong guess");
await page.keyboard.press("Enter");
await see("That is not this server’s admin token.");
await page.getByLabel("Admin token").fill(link);
await page.keyboard.press("Enter");
await page.getByRole("heading", { name: "Log", level: 1 }).waitFor();
assert.deepEqual(
  errors.filter((error) => !error.startsWith("Failed to load resource")),
  [],
);
await browser.close();
