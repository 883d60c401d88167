-- +goose Up
-- Operator API keys. Times are Unix milliseconds; 0 means never.

CREATE TABLE api_keys (
    id           TEXT PRIMARY KEY,     -- the first 12 characters of hash
    hash         TEXT NOT NULL UNIQUE, -- SHA-256 of the key, in hex
    name         TEXT NOT NULL,
    env          TEXT NOT NULL,
    permissions  TEXT NOT NULL,        -- a JSON array
    max_requests INTEGER NOT NULL,     -- 0 defers to api.rateLimit
    created_at   INTEGER NOT NULL,
    expires_at   INTEGER NOT NULL,
    revoked_at   INTEGER NOT NULL DEFAULT 0,
    last_used_at INTEGER NOT NULL DEFAULT 0,
    usage_count  INTEGER NOT NULL DEFAULT 0
) STRICT;
