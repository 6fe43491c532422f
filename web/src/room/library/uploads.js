// Uploads, one after another. They go on while other pages are looked at.

import { duration } from "../../shared/time.js";
import { API, refusal, route, send } from "../api.js";
import { messageOf, toast } from "../kit/dialogs.js";
import { button, dotted, fileButton, listCard, listRow, meter, pill } from "../kit/parts.js";
import { redraw, reload } from "../kit/view.js";
import { size } from "../kit/words.js";
import { loadLibrary } from "./films.js";

/** @typedef {{id: number, file: File, sent: number, began?: number, failure?: string, request?: XMLHttpRequest}} Upload */

/** @type {Set<Upload>} */
const uploads = new Set();
let line = Promise.resolve();
let issued = 0;

export const isUploading = () => [...uploads].some(({ failure }) => !failure);

/** @param {File[]} files */
export function upload(files) {
  for (const file of files) {
    const entry = { id: ++issued, file, sent: 0 };
    uploads.add(entry);
    line = line.then(() => carryOut(entry));
  }
  redraw();
}

/** @param {Upload} entry */
async function carryOut(entry) {
  const { name, size: bytes } = entry.file;
  try {
    if (uploads.has(entry)) await send("POST", "/library/check", { name, bytes });
    if (!uploads.has(entry)) return;
    await transfer(entry);
    await loadLibrary().catch(() => undefined);
    uploads.delete(entry);
    toast(`“${name}” is in the library`);
  } catch (error) {
    entry.failure = messageOf(error);
    if (uploads.has(entry) && !location.hash.endsWith("/library")) toast(entry.failure, "bad");
  }
  reload();
}

/** `fetch` cannot tell how much it has sent. @param {Upload} entry */
function transfer(entry) {
  return new Promise((resolve, reject) => {
    const request = new XMLHttpRequest();
    [entry.request, entry.began] = [request, performance.now()];
    request.open("POST", API + route`/library?name=${entry.file.name}`);
    request.setRequestHeader("Content-Type", "application/octet-stream");
    request.upload.onprogress = ({ loaded }) => {
      entry.sent = loaded;
      redraw();
    };
    request.onloadend = () => {
      if (request.status === 201) resolve(undefined);
      else
        reject(
          request.status
            ? refusal(request.status, request.responseText)
            : new Error("the connection broke off"),
        );
    };
    request.send(entry.file);
  });
}

/** @param {Upload} entry */
function progress({ file, sent, began }) {
  if (began === undefined) return "Waiting for its turn";
  if (sent >= file.size) return "Checking the film…";
  const spent = performance.now() - began;
  const left = sent > 0 && spent > 2000 && `${duration(((file.size - sent) * spent) / sent)} left`;
  return dotted(`${size(sent)} of ${size(file.size)}`, left);
}

/** @param {Upload} entry */
function row(entry) {
  const { id, file, failure, sent } = entry;
  function remove() {
    uploads.delete(entry);
    entry.request?.abort();
    redraw();
  }
  function retry() {
    remove();
    upload([file]);
  }
  const options = { look: "small", about: file.name };
  return listRow({
    key: id,
    title: file.name,
    state: failure ? pill(["bad", "Not uploaded"]) : null,
    detail: failure ?? [meter(`Upload of ${file.name}`, (100 * sent) / (file.size || 1)), progress(entry)],
    actions: [
      failure ? button("Try again", retry, options) : null,
      button(failure ? "Dismiss" : "Cancel", remove, options),
    ],
  });
}

export const uploadList = () => uploads.size > 0 && listCard("Uploads", null, [...uploads].map(row), null);

/** @param {string} label */
export const uploadButton = (label) =>
  fileButton(label, "video/*,.mkv,.avi,.flv,.m2ts,.mts,.mxf,.ts,.vob,.wmv", upload, {
    multiple: true,
    look: "primary",
  });
