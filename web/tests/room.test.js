import assert from "node:assert/strict";
import test from "node:test";
import { matches, readTimecode, timecode } from "../src/room/kit/words.js";
import { instantOf, wallTime } from "../src/room/kit/zone.js";
import { lineUp, placeOn } from "../src/room/schedule/lineup.js";

const WARSAW = "Europe/Warsaw";

/** @param {string} from @param {string | null} until @param {object} [rest] */
const job = (from, until, rest) =>
  /** @type {import("../src/room/types.js").Job} */ ({
    run_at: `2027-01-15T${from}Z`,
    ends_at: until && `2027-01-15T${until}Z`,
    play_status: "pending",
    stream_start_time: null,
    ...rest,
  });

test("a wall time is read in the station's zone, also where the clocks change", () => {
  for (const [wall = "", zone = "", utc] of [
    ["2027-01-15T00:00", WARSAW, "2027-01-14T23:00"],
    ["2027-03-28T02:30", WARSAW, "2027-03-28T01:30"],
    ["2027-03-28T12:00", WARSAW, "2027-03-28T10:00"],
    ["2027-10-31T02:30", WARSAW, "2027-10-31T00:30"],
    ["2027-09-05T00:00", "America/Santiago", "2027-09-05T04:00"],
    ["2027-01-15T21:00", "Asia/Kathmandu", "2027-01-15T15:15"],
  ]) {
    assert.equal(wallTime(instantOf(wall, zone), "UTC"), utc, `${wall} in ${zone}`);
  }
});

test("gaps and overlaps are those between the films that take the air", () => {
  const [first, cancelled, second, third, unknown] = lineUp([
    job("18:00", "19:30"),
    job("18:30", "20:00", { play_status: "cancelled" }),
    job("19:00", "20:00"),
    job("21:00", "22:00"),
    job("22:00", null),
    job("22:10", "23:00"),
  ]);
  assert.deepEqual([first?.cutAt, second?.cutsIn, cancelled?.takesAir], [second?.start, true, false]);
  assert.deepEqual([second?.cutAt, second?.freeUntil], [undefined, third?.start]);
  assert.deepEqual([third?.cutAt, third?.freeUntil, unknown?.cutAt], [undefined, undefined, undefined]);
});

test("of two films with one start, neither is said to be the one that is cut", () => {
  const showings = lineUp([job("18:00", "19:30"), job("18:00", "19:00")]);
  assert.ok(showings.every(({ clashes, cutAt }) => clashes && cutAt === undefined));
});

test("a film that runs past midnight lies on both days", () => {
  const [start, end] = [instantOf("2027-01-15T23:00", WARSAW), instantOf("2027-01-16T00:45", WARSAW)];
  assert.deepEqual(
    ["14", "15", "16"].map((day) => placeOn(`2027-01-${day}`, WARSAW)(start, end)),
    [undefined, { from: 23 * 60, minutes: 60 }, { from: 0, minutes: 45 }],
  );
});

test("timecodes are read as they are written, and as people type them", () => {
  for (const seconds of [0, 2.001, 59.999, 3725.25]) assert.equal(readTimecode(timecode(seconds)), seconds);
  assert.deepEqual(["1:02,5", " 90 ", "", "1:x", "-1"].map(readTimecode), [62.5, 90, NaN, NaN, NaN]);
});

test("a search minds neither case, accents nor order", () => {
  assert.ok(matches("Le Voyage dans la Lune, Méliès", "melies LUNE"));
  assert.ok(!matches("Metropolis", "metro goldwyn"));
});
