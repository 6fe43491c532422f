// Dialogs, and short messages about what has just been done.

import { byId, element } from "../../shared/dom.js";
import { button, iconButton, note } from "./parts.js";
import { draw, h, redraw, reload, signals } from "./view.js";
import { sentence } from "./words.js";

/** @typedef {import("./view.js").Content} Content */

const TOAST_MS = 5000;

/** Trouble stays until it is dismissed. @param {string} text @param {"good" | "warn" | "bad"} [tone] */
export function toast(text, tone = "good") {
  const box = element("div", { className: "toast" });
  draw(
    box,
    note(tone, sentence(text)),
    iconButton("close", "Dismiss", () => box.remove()),
  );
  const toasts = byId("toasts", HTMLElement);
  toasts.replaceChildren(...[...toasts.children].slice(-2), box);
  if (tone === "good") setTimeout(() => box.remove(), TOAST_MS);
}

/** @param {string} text @param {{warnings?: string[]}} reply */
export function report(text, { warnings = [] }) {
  const more = warnings.length > 2 ? [`And ${warnings.length - 2} more`] : [];
  toast(
    [text, ...warnings.slice(0, 2), ...more].map(sentence).join(" "),
    warnings.length > 0 ? "warn" : "good",
  );
}

/** @param {unknown} error */
export const messageOf = (error) => sentence(error instanceof Error ? error.message : String(error));

/** Does something on the server, and tells if that fails. @param {() => Promise<unknown>} work */
export async function act(work) {
  await work().catch((error) => toast(messageOf(error), "bad"));
  reload();
}

/**
 * A dialog that is drawn again whenever the page is.
 * @param {(close: () => void) => {title: string, body: Content}} view @param {string} [look]
 */
export function openDialog(view, look = "") {
  const dialog = element("dialog", { className: look });
  const close = () => dialog.close();
  function update() {
    const { title, body } = view(close);
    dialog.setAttribute("aria-label", title);
    // Last, so that focus begins on the first field.
    draw(dialog, h("h2", { dir: "auto" }, title), body, iconButton("close", "Close", close));
  }
  signals.addEventListener("redraw", update);
  dialog.addEventListener("close", () => {
    signals.removeEventListener("redraw", update);
    dialog.remove();
  });
  update();
  document.body.append(dialog);
  dialog.showModal();
  return close;
}

/**
 * A form that closes when `submit` succeeds, and otherwise says why it did not.
 * @param {object} form
 * @param {string} form.title
 * @param {string} form.action What the button says.
 * @param {() => Content} form.fields
 * @param {(value: (name: string) => string) => Promise<unknown>} form.submit
 * @param {string} [form.refusal] What the other button says.
 */
export function openForm({ title, action, fields, submit, refusal = "Cancel" }) {
  let failure = "";
  let isBusy = false;
  /** @param {SubmitEvent} event */
  async function onsubmit(event) {
    event.preventDefault();
    if (isBusy) return;
    const values = new FormData(/** @type {HTMLFormElement} */ (event.target));
    [failure, isBusy] = ["", true];
    redraw();
    await submit((name) => String(values.get(name) ?? "").trim()).then(close, (error) => {
      failure = messageOf(error);
    });
    isBusy = false;
    redraw();
    reload();
  }
  const close = openDialog((close) => ({
    title,
    body: h(
      "form.stack",
      { onsubmit },
      fields(),
      failure !== "" && h("div.failure", { role: "alert" }, note("bad", failure)),
      h(
        "div.actions.last",
        {},
        button(refusal, close),
        h("button.primary", { "aria-busy": String(isBusy) }, action),
      ),
    ),
  }));
}

/** Asks before doing what cannot be undone. @param {string} title @param {string} consequence @param {string} action @param {() => Promise<unknown>} submit */
export function confirmThen(title, consequence, action, submit) {
  openForm({ title, action, submit, refusal: "Go back", fields: () => h("p.soft", {}, consequence) });
}
