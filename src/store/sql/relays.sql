-- Relay targets that were added through the API, and changes to those that the settings name.
CREATE TABLE relays (
    id      TEXT PRIMARY KEY NOT NULL,
    -- APP/NAME, or APP/* for all that is published in an app. NULL where the settings say.
    stream  TEXT,
    -- The target's table of settings, as JSON. NULL where the settings' own holds.
    options TEXT,
    paused  INTEGER NOT NULL DEFAULT 0,
    removed INTEGER NOT NULL DEFAULT 0
);
