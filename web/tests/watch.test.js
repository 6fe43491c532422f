// The watch page's logic, without a browser.

import assert from "node:assert/strict";
import { test } from "node:test";
import { dayName, duration } from "../src/shared/time.js";
import { readAddress } from "../src/watch/address.js";
import { nowAndComing } from "../src/watch/guide.js";

test("a signature reaches the media URLs as it was spelt, without the page's own parameters", () => {
  const address = readAddress(new URL("http://host/watch/live/sala%20A/2/?sig=a%2Bb~c&player=hls&embed&e=1"));
  assert.equal(address.query, "?sig=a%2Bb~c&e=1");
  assert.deepEqual([address.path, address.app, address.name], ["/live/sala%20A/2", "live", "sala A/2"]);
  assert.deepEqual([address.transport, address.isOn("embed", false)], ["hls", true]);
});

test("a path with doubled slashes names no other host", () => {
  assert.equal(readAddress(new URL("http://host/watch//localhost/cam")).path, "/localhost/cam");
});

test("a later film cuts the one that is on, which does not come back", () => {
  const long = { title: "Long", start: 0, end: 100 };
  const short = { title: "Short", start: 40, end: 50 };
  assert.deepEqual(nowAndComing([long, short], 10), { current: { ...long, end: 40 }, coming: [short] });
  assert.deepEqual(nowAndComing([long, short], 40), { current: short, coming: [] });
  assert.deepEqual(nowAndComing([long, short], 50), { current: undefined, coming: [] });
});

test("tomorrow is the next date in the zone, also when the clocks change", () => {
  const lateSaturday = Date.parse("2027-03-27T23:30:00+01:00");
  const name = (/** @type {string} */ time) => dayName(Date.parse(time), lateSaturday, "Europe/Warsaw");
  assert.equal(name("2027-03-27T23:59:00+01:00"), "Today");
  assert.equal(name("2027-03-28T00:00:00+01:00"), "Tomorrow");
  assert.match(name("2027-03-29T00:10:00+02:00"), /^Monday,? 29 March$/);
});

test("lengths are rounded to two units", () => {
  const seconds = [-1, 59, 60, 3599, 6000, 86_390, 183_600];
  const words = ["0 s", "59 s", "1 min", "1 h", "1 h 40 min", "1 d", "2 d 3 h"];
  assert.deepEqual(
    seconds.map((length) => duration(length * 1000)),
    words,
  );
});
