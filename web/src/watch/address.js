// What the page's own URL asks for.

/** The parameters that are the page's. All others, such as a signature, belong to the media URLs. */
const OWN = ["embed", "muted", "player"];

/** @param {URL} url */
export function readAddress(url) {
  const path = url.pathname
    .replace(/^\/watch/, "")
    .replace(/\/+/g, "/")
    .replace(/\/$/, "");
  const [, app = "", ...name] = path.split("/").map(decode);
  // Split by hand: URLSearchParams would respell a value, which may break its signature.
  const pairs = url.search.slice(1).split("&");
  const passed = pairs.filter((pair) => pair !== "" && !OWN.includes(pair.split("=")[0] ?? ""));
  /** @param {string} flag @param {boolean} otherwise */
  const isOn = (flag, otherwise) => {
    const value = url.searchParams.get(flag);
    return value === null ? otherwise : !["0", "false", "no"].includes(value);
  };
  return {
    path,
    app,
    name: name.join("/"),
    query: passed.length > 0 ? `?${passed.join("&")}` : "",
    transport: url.searchParams.get("player"),
    isOn,
  };
}

/** @param {string} part */
function decode(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}
