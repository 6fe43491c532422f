CREATE TABLE jobs (
    -- autobroadcaster's columns. nocodb_id is the id of every job, wherever it came from.
    nocodb_id          TEXT PRIMARY KEY,
    title              TEXT,
    run_at             TEXT,
    prep_at            TEXT,
    raw_path           TEXT,
    final_path         TEXT,
    prep_status        TEXT DEFAULT 'pending',
    play_status        TEXT DEFAULT 'pending',
    log                TEXT DEFAULT '',
    stream_start_time  TEXT,
    stream_retry_count INTEGER DEFAULT 0,

    channel            TEXT,
    origin             TEXT DEFAULT 'sql',
    subtitles_path     TEXT,
    error              TEXT,
    adopted_path       TEXT,    -- a film prepared elsewhere, which needs only the house format
    source_ms          INTEGER, -- the source's length
    slots              INTEGER, -- the prepared film's length, in slots of 2 s
    prep_attempts      INTEGER DEFAULT 0,
    prep_retry_at      TEXT,
    prep_stage         TEXT,
    prep_percent       REAL,
    prep_seconds_left  INTEGER,
    prep_late          INTEGER DEFAULT 0,
    missing_told       INTEGER DEFAULT 0,
    stream_end_time    TEXT,
    stream_stalls      INTEGER, -- restarts in a row that made no progress
    stream_paused      INTEGER DEFAULT 0, -- the server was stopped cleanly during the film
    when_ready         INTEGER DEFAULT 0, -- it starts from its first frame whenever it is prepared
    after_job          TEXT,
    series             TEXT,

    -- Derived by Matinee, which notices an edit made by hand when `seen` no longer matches the row.
    run_ms             INTEGER, -- NULL while the row cannot be understood
    prep_ms            INTEGER,
    seen               TEXT
);

CREATE INDEX jobs_edited ON jobs (nocodb_id) WHERE seen IS NOT
    ifnull(prep_status, '') || '|' || ifnull(play_status, '') || '|' || ifnull(run_at, '') || '|' ||
    ifnull(prep_at, '') || '|' || ifnull(channel, '') || '|' || ifnull(title, '');
CREATE INDEX jobs_by_time ON jobs (run_ms, nocodb_id);
CREATE INDEX jobs_by_channel ON jobs (channel, run_ms, nocodb_id);
CREATE INDEX jobs_waiting ON jobs (run_ms, nocodb_id) WHERE play_status = 'pending';
CREATE INDEX jobs_waiting_by_channel ON jobs (channel, run_ms) WHERE play_status = 'pending';
CREATE INDEX jobs_streaming ON jobs (channel) WHERE play_status = 'streaming';
CREATE INDEX jobs_unprepared ON jobs (run_ms) WHERE prep_status = 'pending';
CREATE INDEX jobs_unprepared_by_prep_at ON jobs (prep_ms) WHERE prep_status = 'pending';
CREATE INDEX jobs_preparing ON jobs (run_ms) WHERE prep_status = 'running';
CREATE INDEX jobs_prepared_by_film ON jobs (raw_path) WHERE prep_status = 'done';
CREATE INDEX jobs_following ON jobs (after_job) WHERE after_job IS NOT NULL;
CREATE INDEX jobs_of_series ON jobs (series) WHERE series IS NOT NULL;

CREATE TABLE series (
    id         TEXT PRIMARY KEY,
    title      TEXT NOT NULL,
    channel    TEXT NOT NULL,
    time       TEXT NOT NULL, -- on the channel's wall clock
    days       TEXT NOT NULL, -- like mon,wed,fri
    first_day  TEXT NOT NULL,
    last_day   TEXT,
    made_until TEXT           -- the last day whose job has been made
);
