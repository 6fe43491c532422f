// What the players' scripts define once they have loaded.
interface Window {
  Hls: typeof import("hls.js").default;
  mpegts: typeof import("mpegts.js").default;
  flvjs: typeof import("flv.js").default;
}
