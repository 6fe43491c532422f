// What the API answers, as far as the pages use it. /api/v1/openapi.json has the rest.

/**
 * @typedef {object} Station
 * @property {string} version
 * @property {string} timezone
 * @property {string} now
 * @property {string[]} channels
 * @property {string} default_channel
 * @property {string[]} apps
 * @property {string[]} recording_apps
 * @property {string} http_url
 * @property {string} rtmp_url
 * @property {boolean} rtmp_is_local
 * @property {boolean} subtitles
 *
 * @typedef {object} Job
 * @property {string} id
 * @property {string} title
 * @property {string} channel
 * @property {string} run_at
 * @property {string} prep_at
 * @property {"pending" | "running" | "done" | "failed" | "skipped"} prep_status
 * @property {"pending" | "streaming" | "done" | "failed" | "skipped" | "cancelled"} play_status
 * @property {string | null} raw_path
 * @property {string | null} error
 * @property {string} origin
 * @property {number | null} length_seconds
 * @property {string | null} ends_at
 * @property {string | null} stream_start_time
 * @property {{stage: string, percent: number, seconds_left: number | null} | null} progress
 * @property {boolean} will_be_late
 * @property {boolean} film_missing
 * @property {string | null} series
 * @property {string} log
 * @property {string[]} [warnings]
 *
 * @typedef {object} Relay
 * @property {string} id
 * @property {string} stream
 * @property {string} target
 * @property {string | null} label
 * @property {boolean} from_settings
 * @property {boolean} paused
 * @property {boolean} showings_only
 * @property {"waiting" | "connected" | "connecting" | "retrying"} state
 * @property {number} bitrate_kbps
 * @property {number} reconnects
 * @property {string | null} last_error
 *
 * @typedef {"film" | "live" | "filler" | "slate" | "fallback" | "off"} Source
 *
 * @typedef {object} Channel
 * @property {string} name
 * @property {string} stream
 * @property {string} timezone
 * @property {{source: Source, title: string | null, job: Job | null}} now
 * @property {Job | null} next
 * @property {number} viewers
 * @property {number} bitrate_kbps
 * @property {number[]} bitrate_history_kbps
 * @property {Relay[]} relays
 * @property {{status: "ok" | "starting" | "idle" | "warning" | "down", reason: string}} health
 *
 * @typedef {object} Stream
 * @property {string} stream
 * @property {string | null} channel
 * @property {Source} source
 * @property {string | null} title
 * @property {string | null} video_codec
 * @property {string | null} audio_codec
 * @property {number | null} width
 * @property {number | null} height
 * @property {number} bitrate_kbps
 * @property {number} viewers
 *
 * @typedef {object} Film
 * @property {string} id
 * @property {string} title
 * @property {string} path
 * @property {number} bytes
 * @property {string | null} changed_at
 * @property {number | null} length_seconds
 * @property {number | null} width
 * @property {number | null} height
 * @property {"copying" | "unreadable" | "unprepared" | "preparing" | "failed" | "prepared" | "on_air"} state
 * @property {number | null} percent
 * @property {string | null} error
 * @property {"source" | "prepared" | null} preview
 *
 * @typedef {{start_seconds: number, end_seconds: number, text: string, at_top: boolean}} Cue
 * @typedef {{cues: Cue[], version: string, warnings?: string[]}} Subtitles
 * @typedef {{id: number, at: string, event: string, stream: string | null, job: string | null, message: string, trouble: boolean}} StationEvent
 */

/**
 * One of the control room's pages, from when it is opened until it is left.
 * @typedef {object} Page
 * @property {() => Promise<void>} load Asks the server. It is called every few seconds.
 * @property {() => import("./kit/view.js").Content} view Called once `load` has succeeded.
 * @property {() => void} [leave]
 * @property {() => boolean} [hasUnsaved]
 */

export {};
