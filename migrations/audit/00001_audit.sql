-- +goose Up

-- Rows are only appended, and purged from the oldest on. A request is one row,
-- or an intent (result 'running') and later an outcome, which repeats the
-- intent's columns and names it in intent_id.
CREATE TABLE reverse_mcp_audit (
    id             INTEGER PRIMARY KEY, -- consecutive; the writer assigns it
    timestamp      INTEGER NOT NULL,    -- Unix milliseconds
    event          TEXT    NOT NULL,
    source_team    TEXT    NOT NULL,
    target_team    TEXT    NOT NULL DEFAULT '',
    tool           TEXT    NOT NULL,
    result         TEXT    NOT NULL,
    duration_ms    INTEGER NOT NULL DEFAULT 0,
    authenticated  INTEGER NOT NULL DEFAULT 0,
    authorized     INTEGER NOT NULL DEFAULT 0,
    error          TEXT    NOT NULL DEFAULT '',
    request_id     TEXT    NOT NULL,
    ssh_session_id TEXT    NOT NULL,
    chain          TEXT    NOT NULL DEFAULT '',
    identity       TEXT    NOT NULL DEFAULT '',
    peer           TEXT    NOT NULL DEFAULT '',
    detail         TEXT    NOT NULL DEFAULT '',
    count          INTEGER NOT NULL DEFAULT 1,
    intent_id      INTEGER NOT NULL DEFAULT 0,
    mac            BLOB    NOT NULL DEFAULT x''
) STRICT;

-- Every further index would add a page to every commit. Filters use
-- audit_blocks and audit_terms instead, which are filled in the background.
CREATE INDEX audit_outcomes ON reverse_mcp_audit (intent_id) WHERE intent_id <> 0;

-- A block is 1024 consecutive ids. One that is not listed here is scanned.
CREATE TABLE audit_blocks (
    block  INTEGER PRIMARY KEY,
    oldest INTEGER NOT NULL,
    newest INTEGER NOT NULL
) STRICT;

-- One bit for each row of the block that has the term, such as 'tool=team_wake'.
CREATE TABLE audit_terms (
    block INTEGER NOT NULL,
    term  TEXT    NOT NULL,
    bits  BLOB    NOT NULL,
    PRIMARY KEY (block, term)
) STRICT, WITHOUT ROWID;

-- The last purged row, which is where the chain now starts.
CREATE TABLE audit_origin (
    one       INTEGER PRIMARY KEY CHECK (one = 1),
    id        INTEGER NOT NULL,
    mac       BLOB    NOT NULL,
    signature BLOB    NOT NULL
) STRICT;
