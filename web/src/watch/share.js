// The dialog with the page's link, and the HTML that embeds it.

import { byId, element } from "../shared/dom.js";

/** @param {string} link @param {string} title */
export function offerSharing(link, title) {
  const frame = element("iframe", { title, width: "640", height: "360", allow: "autoplay; fullscreen" });
  frame.setAttribute("frameborder", "0");
  frame.src = link;
  const resets = [
    offerCopy(byId("share-link", HTMLInputElement), byId("copy-link", HTMLButtonElement), link),
    offerCopy(
      byId("share-embed", HTMLTextAreaElement),
      byId("copy-embed", HTMLButtonElement),
      frame.outerHTML,
    ),
  ];
  byId("share", HTMLButtonElement).addEventListener("click", () => {
    for (const reset of resets) reset();
    byId("share-dialog", HTMLDialogElement).showModal();
  });
}

/**
 * Gives the function that makes the button as it was at first.
 * @param {HTMLInputElement | HTMLTextAreaElement} field @param {HTMLButtonElement} button @param {string} text
 */
function offerCopy(field, button, text) {
  field.value = text;
  button.addEventListener("click", async () => {
    field.select();
    try {
      await navigator.clipboard.writeText(text);
      button.textContent = "Copied";
    } catch {
      // Over plain HTTP there is no clipboard API.
      button.textContent = document.execCommand("copy") ? "Copied" : "Selected";
    }
  });
  return () => {
    button.textContent = "Copy";
  };
}
