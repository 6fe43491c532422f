// The small things that every page is made of.

import { icon } from "./icons.js";
import { h } from "./view.js";

/**
 * @typedef {import("./view.js").Content} Content
 * @typedef {import("./icons.js").IconName} IconName
 * @typedef {"good" | "busy" | "warn" | "bad" | "live" | "plain"} Tone
 */

/**
 * @param {string} label @param {(event: MouseEvent) => unknown} onclick
 * @param {{icon?: IconName, look?: string, about?: string, disabled?: boolean}} [options]
 *   `about` tells a screen reader which of several like buttons this is.
 */
export function button(label, onclick, { icon: name, look, about, disabled } = {}) {
  const props = {
    key: label,
    type: "button",
    class: look,
    disabled,
    onclick,
    "aria-label": about && `${label}: ${about}`,
  };
  return h("button", props, name && icon(name), label);
}

/** @param {IconName} name @param {string} label @param {() => unknown} onclick */
export const iconButton = (name, label, onclick) =>
  h("button.round", { key: label, type: "button", "aria-label": label, title: label, onclick }, icon(name));

/** @param {[Tone, string]} state */
export const pill = ([tone, label]) => h("span.pill", { "data-tone": tone }, label);

/** @param {Tone} tone @param {...Content} content */
export const note = (tone, ...content) =>
  h(
    "div.note",
    { "data-tone": tone },
    (tone === "warn" || tone === "bad") && icon("warning"),
    h("div", {}, ...content),
  );

/** @param {string} title @param {Content} subtitle @param {...Content} actions */
export const pageHead = (title, subtitle, ...actions) =>
  h(
    "header.page-head",
    {},
    h("div", {}, h("h1", { tabindex: -1 }, title), h("p.soft", {}, subtitle)),
    h("div.actions", {}, ...actions),
  );

/** What to do where there is nothing yet. @param {IconName} name @param {string} title @param {Content} advice @param {...Content} actions */
export const empty = (name, title, advice, ...actions) =>
  h(
    "div.empty",
    {},
    icon(name),
    h("h2", {}, title),
    h("p.soft", {}, advice),
    h("div.actions", {}, ...actions),
  );

/** @param {string} label @param {import("./view.js").Sketch} control @param {Content} [hint] */
export const field = (label, control, hint) =>
  h(
    "div.field",
    { key: label },
    h("label", {}, h("span", {}, label), control),
    hint ? h("p.soft.small", {}, hint) : null,
  );

/** @param {string} name @param {[string, string][]} options Values and their labels. @param {string} chosen @param {(value: string) => void} [change] */
export function select(name, options, chosen, change) {
  const onchange = (/** @type {{target: HTMLSelectElement}} */ { target }) => change?.(target.value);
  return h(
    "select",
    { name, onchange },
    options.map(([value, label]) => h("option", { key: value, value, selected: value === chosen }, label)),
  );
}

/** @param {string} label @param {(text: string) => void} change */
export function searchBox(label, change) {
  const oninput = (/** @type {{target: HTMLInputElement}} */ { target }) => change(target.value);
  const onkeydown = (/** @type {KeyboardEvent} */ event) =>
    void (event.key === "Enter" && event.preventDefault());
  return h("input.search", { type: "search", placeholder: label, "aria-label": label, oninput, onkeydown });
}

/** A button that opens the system's file chooser. @param {string} label @param {string} accept @param {(files: File[]) => void} take @param {{multiple?: boolean, look?: string}} [options] */
export function fileButton(label, accept, take, { multiple, look } = {}) {
  const onchange = (/** @type {{target: HTMLInputElement}} */ { target }) => {
    take([...(target.files ?? [])]);
    target.value = "";
  };
  return h(
    "label.button",
    { class: look },
    icon("upload"),
    label,
    h("input.unseen", { type: "file", accept, multiple, onchange }),
  );
}

/** @param {string} label @param {number} percent */
export const meter = (label, percent) =>
  h("progress", { max: 100, value: percent.toFixed(1), "aria-label": label });

/** @param {...(string | false | null | undefined)} facts */
export const dotted = (...facts) => facts.filter(Boolean).join(" · ");

/** A row of a list: what it is, a line about it, its state, and what can be done with it. @param {{key: string | number, title: string, detail: Content, state?: Content, actions?: Content}} row */
export const listRow = ({ key, title, detail, state, actions }) =>
  h(
    "li.row",
    { key },
    h("div.what", {}, h("p.row-title", {}, h("bdi", {}, title), state), h("div.soft.small", {}, detail)),
    h("div.actions", {}, actions),
  );

/** @param {string} title @param {Content} action @param {Content[]} rows @param {Content} advice Shown while there are no rows. */
export const listCard = (title, action, rows, advice) =>
  h(
    "section.card.list-card",
    { key: title, "aria-label": title },
    h("header", {}, h("h2", {}, title), action),
    rows.length > 0 ? h("ul.rows", {}, ...rows) : h("p.advice.soft", {}, advice),
  );

/** A value with a button that copies it. @param {string} label @param {string} value */
export function copyField(label, value) {
  async function copy(/** @type {MouseEvent} */ event) {
    const pressed = /** @type {HTMLButtonElement} */ (event.currentTarget);
    pressed.parentElement?.querySelector("input")?.select();
    // Over plain HTTP there is no clipboard API.
    const isCopied = await navigator.clipboard?.writeText(value).then(
      () => true,
      () => false,
    );
    pressed.dataset.copied = String(isCopied || document.execCommand("copy"));
    setTimeout(() => delete pressed.dataset.copied, 2000);
  }
  const input = h("input.code", { readonly: true, value });
  return h("div.copy", { key: label }, field(label, input), button("Copy", copy, { about: label }));
}
