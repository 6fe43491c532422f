// A channel's programme, kept fresh from the server's public guide.

/**
 * Times are milliseconds since the epoch. A film's end is unknown until it has been found.
 * @typedef {{title: string, start: number, end: number | null}} Film
 */

const REFRESH_MS = 15_000;

/**
 * Calls `show` every second with the channel's films and the server's time. It never does for a stream
 * that is no channel. While the server is out of reach, the last guide stands.
 * @param {string} channel @param {string} query @param {(films: Film[], now: number) => void} show
 */
export function followGuide(channel, query, show) {
  /** @type {Film[] | undefined} */
  let films;
  let clockError = 0;
  const tick = () => films && show(films, Date.now() + clockError);

  async function refresh() {
    if (document.hidden && films) return;
    try {
      const reply = await fetch(`/guide.json${query}`, { cache: "no-cache" });
      if (!reply.ok) return;
      // The header has whole seconds, so only a clock that is plainly wrong is corrected.
      const error = Date.parse(reply.headers.get("Date") ?? "") - Date.now();
      clockError = Math.abs(error) > 3000 ? error : 0;
      films = filmsOf(await reply.json(), channel);
    } catch {
      return;
    }
    tick();
  }

  void refresh();
  setInterval(refresh, REFRESH_MS);
  setInterval(tick, 1000);
  document.addEventListener("visibilitychange", refresh);
}

/**
 * @param {{channels: {name: string, programmes: {title: string, start: string, end: string | null}[]}[]}} guide
 * @param {string} channel
 * @returns {Film[] | undefined}
 */
function filmsOf(guide, channel) {
  return guide.channels
    .find(({ name }) => name === channel)
    ?.programmes.map(({ title, start, end }) => ({
      title,
      start: Date.parse(start),
      end: end ? Date.parse(end) : null,
    }))
    .sort((a, b) => a.start - b.start);
}

/**
 * What is on, and what is still to come. A film that has begun cuts the one before it.
 * @param {Film[]} films In order of their starts. @param {number} now
 */
export function nowAndComing(films, now) {
  const coming = films.filter(({ start }) => start > now);
  const latest = films[films.length - coming.length - 1];
  if (!latest || latest.end === null || latest.end <= now) return { current: undefined, coming };
  return { current: { ...latest, end: Math.min(latest.end, coming[0]?.start ?? Infinity) }, coming };
}
