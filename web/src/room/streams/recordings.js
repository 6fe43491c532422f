// Recordings: to download, to show again, or to delete.

import { duration } from "../../shared/time.js";
import { API, route, send } from "../api.js";
import { confirmThen, openForm, report } from "../kit/dialogs.js";
import { button, dotted, listCard, listRow, pill } from "../kit/parts.js";
import { h } from "../kit/view.js";
import { size } from "../kit/words.js";
import { channelField, soon, timeField } from "../schedule/booking.js";
import { dayAndClock, station } from "../station.js";

/** @typedef {{app: string, file: string, stream: string, bytes: number, started_at: string, modified_at: string, active: boolean}} Recording */

/** @param {Recording} recording */
function row({ app, file, stream, bytes, started_at, modified_at, active }) {
  const path = route`/recordings/${app}/${file}`;
  const [start, end] = [Date.parse(started_at), Date.parse(modified_at)];
  const options = { look: "small", about: file };
  const remove = () =>
    confirmThen("Delete this recording?", `${file} is gone for good.`, "Delete", () => send("DELETE", path));
  const schedule = () =>
    openForm({
      title: "Show this recording",
      action: "Schedule",
      fields: () => [
        timeField(soon(), undefined, "It is put in the library, and prepared like a film."),
        channelField(station.default_channel),
      ],
      async submit(value) {
        const request = { run_at: value("at"), channel: value("channel") || undefined };
        report("The recording is scheduled", await send("POST", `${path}/schedule`, request));
      },
    });
  return listRow({
    key: path,
    title: stream,
    state: active && pill(["live", "Recording"]),
    detail: dotted(dayAndClock(start), duration(end - start), size(bytes)),
    actions: !active && [
      h(
        "a.button.small",
        { href: API + path, download: file, "aria-label": `Download: ${file}` },
        "Download",
      ),
      button("Schedule", schedule, options),
      button("Delete", remove, options),
    ],
  });
}

/** @param {Recording[]} recordings @param {number} most @param {() => void} showMore */
export const recordingCard = (recordings, most, showMore) =>
  listCard(
    "Recordings",
    null,
    [
      ...recordings.slice(0, most).map(row),
      ...(recordings.length > most ? [h("li.row", {}, button("Show more", showMore, { look: "link" }))] : []),
    ],
    station.recording_apps.length > 0
      ? "There are none yet. Press Record beside a stream that is on air."
      : 'Recording is off. Whoever set Matinee up can turn it on, with record = "manual" or "all" in an app’s settings.',
  );
