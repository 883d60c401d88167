-- +goose Up

-- Upstreams that have been listed, so that a restart need not start them.
CREATE TABLE upstreams (
    name     TEXT PRIMARY KEY,
    settings TEXT NOT NULL -- a digest of the settings that it was last listed with
) STRICT;

-- Definitions are canonical JSON. A tool is lent while seen equals pinned.
CREATE TABLE upstream_tools (
    upstream TEXT NOT NULL REFERENCES upstreams (name) ON DELETE CASCADE,
    tool     TEXT NOT NULL,
    pinned   TEXT NOT NULL,
    seen     TEXT NOT NULL, -- '' once the upstream no longer lists the tool
    shown    TEXT NOT NULL, -- the change that the user last looked at, or ''
    PRIMARY KEY (upstream, tool)
) STRICT;
