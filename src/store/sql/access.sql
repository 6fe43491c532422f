CREATE TABLE stream_keys (
    id         TEXT PRIMARY KEY NOT NULL,
    -- SHA-256 of the key, which is random and so needs no salt.
    digest     BLOB NOT NULL UNIQUE,
    app        TEXT NOT NULL,
    -- The public name that it publishes under.
    name       TEXT NOT NULL,
    label      TEXT,
    created_at TEXT NOT NULL,
    -- The row stays, so that revoking an app's last key does not open the app.
    revoked_at TEXT
);

CREATE TABLE bans (
    id         TEXT PRIMARY KEY NOT NULL,
    -- An address, or a range like 10.0.0.0/8.
    address    TEXT NOT NULL UNIQUE,
    reason     TEXT,
    created_at TEXT NOT NULL,
    expires_at TEXT
);

-- Browsers that are signed in to the control room.
CREATE TABLE sign_ins (
    -- An HMAC of the cookie under the admin token, so that another token knows none of them.
    digest     BLOB PRIMARY KEY NOT NULL,
    -- In seconds since the Unix epoch.
    expires_at INTEGER NOT NULL
);
