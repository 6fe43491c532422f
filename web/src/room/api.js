// Talks to /api/v1, and knows whether the server answers.

import { redraw } from "./kit/view.js";

export const API = "/api/v1";
/** A question that takes longer has been lost. A change may search the library first. */
const PATIENCE_MS = { read: 10_000, change: 60_000 };

export const link = {
  isReachable: true,
  /** Unknown until the server has been asked. @type {boolean | undefined} */
  isSignedIn: undefined,
};

export class ApiError extends Error {
  /** @param {number} status 0 if the server did not answer. @param {string} detail */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** Why the server refused. @param {number} status @param {string} body */
export function refusal(status, body) {
  if (status === 401) link.isSignedIn = false;
  try {
    return new ApiError(status, JSON.parse(body).detail ?? `the server answered ${status}`);
  } catch {
    if (status === 413) return new ApiError(status, "it is too large for the proxy in front of Matinee");
    // Not Matinee's own answer, so a proxy's.
    return status >= 502 ? unreachable() : new ApiError(status, `the server answered ${status}`);
  }
}

function unreachable() {
  link.isReachable = false;
  redraw();
  return new ApiError(0, "the server is out of reach. Try again when it is back");
}

/**
 * @template T
 * @param {string} method @param {string} path Under /api/v1. @param {object} [body] JSON, or a file.
 * @returns {Promise<T>}
 */
export async function send(method, path, body) {
  const isFile = body instanceof Blob;
  const request = {
    method,
    headers: body && { "Content-Type": isFile ? "application/octet-stream" : "application/json" },
    body: isFile ? body : JSON.stringify(body),
    cache: /** @type {const} */ ("no-store"),
    signal: AbortSignal.timeout(method === "GET" ? PATIENCE_MS.read : PATIENCE_MS.change),
  };
  const { reply, text } = await fetch(API + path, request)
    .then(async (reply) => ({ reply, text: await reply.text() }))
    .catch(() => Promise.reject(unreachable()));
  link.isReachable = true;
  if (!reply.ok) throw refusal(reply.status, text);
  return JSON.parse(text || "null");
}

/** @template T @param {string} path @returns {Promise<T>} */
export const get = (path) => send("GET", path);

/** A template that escapes what is put into it. @param {TemplateStringsArray} texts @param {...(string | number)} values */
export const route = (texts, ...values) => String.raw(texts, ...values.map(encodeURIComponent));
