-- +goose Up
-- Times are Unix milliseconds; 0 means never.

CREATE TABLE meta (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
) STRICT;

-- What a team's door accepts. The key itself is in the keystore.
CREATE TABLE team_access (
    team          TEXT PRIMARY KEY,
    key_issued_at INTEGER NOT NULL DEFAULT 0,
    revoked_at    INTEGER NOT NULL DEFAULT 0,
    disabled      INTEGER NOT NULL DEFAULT 0,
    strict_mode   INTEGER NOT NULL DEFAULT 0,
    tunnel_killed INTEGER NOT NULL DEFAULT 0,
    cert_pin      TEXT    NOT NULL DEFAULT '',
    -- The config's pin that cert_pin succeeded through automatic renewal.
    renewed_from  TEXT    NOT NULL DEFAULT ''
) STRICT;

CREATE TABLE conversations (
    caller        TEXT NOT NULL, -- 'operator', or a chain such as 'a>b'
    team          TEXT NOT NULL,
    session_id    TEXT NOT NULL,
    spoken        INTEGER NOT NULL DEFAULT 0, -- Claude holds a transcript to resume
    awake         INTEGER NOT NULL DEFAULT 0, -- to be woken again after a crash
    message_count INTEGER NOT NULL DEFAULT 0,
    last_activity INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (caller, team)
) STRICT;

-- Claude processes that were started and not yet seen to end.
CREATE TABLE processes (
    team   TEXT NOT NULL,
    place  TEXT NOT NULL, -- a handle means nothing on another host
    handle TEXT NOT NULL,
    PRIMARY KEY (team, handle)
) STRICT;

CREATE TABLE messages (
    seq          INTEGER PRIMARY KEY,
    id           TEXT NOT NULL UNIQUE,
    caller       TEXT NOT NULL,
    team         TEXT NOT NULL,
    tool         TEXT NOT NULL,
    text         TEXT NOT NULL,
    compact      INTEGER NOT NULL DEFAULT 0,
    persist      INTEGER NOT NULL DEFAULT 0,
    status       TEXT NOT NULL,
    reply        TEXT NOT NULL DEFAULT '',
    notice       TEXT NOT NULL DEFAULT '',
    error        TEXT NOT NULL DEFAULT '',
    public_error TEXT NOT NULL DEFAULT '',
    hint         TEXT NOT NULL DEFAULT '',
    created_at   INTEGER NOT NULL,
    expires_at   INTEGER NOT NULL,
    completed_at INTEGER NOT NULL DEFAULT 0,
    bytes        INTEGER NOT NULL DEFAULT 0 -- of its text, reply and transcript
) STRICT;
CREATE INDEX messages_by_conversation ON messages (caller, team, seq, bytes);
CREATE INDEX messages_open ON messages (seq) WHERE completed_at = 0;

CREATE TABLE transcript (
    seq        INTEGER PRIMARY KEY,
    message_id TEXT NOT NULL REFERENCES messages (id) ON DELETE CASCADE,
    at         INTEGER NOT NULL,
    type       TEXT NOT NULL,
    tool       TEXT NOT NULL,
    content    TEXT NOT NULL
) STRICT;
CREATE INDEX transcript_by_message ON transcript (message_id, seq);

CREATE TABLE team_usage (
    team          TEXT PRIMARY KEY,
    messages      INTEGER NOT NULL,
    cost_usd      REAL    NOT NULL,
    input_tokens  INTEGER NOT NULL,
    output_tokens INTEGER NOT NULL
) STRICT;
