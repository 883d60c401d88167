-- +goose Up
-- Times are Unix milliseconds.

-- How far each follower of the audit log has got.
CREATE TABLE audit_cursors (
    follower TEXT PRIMARY KEY,
    position INTEGER NOT NULL
) STRICT;

-- Alerts that are firing, so that they are still resolved after a restart.
CREATE TABLE open_alerts (
    name     TEXT NOT NULL,
    team     TEXT NOT NULL,
    severity TEXT NOT NULL,
    summary  TEXT NOT NULL,
    since    INTEGER NOT NULL,
    PRIMARY KEY (name, team)
) STRICT;

-- What is usual for each team, as JSON.
CREATE TABLE team_habits (
    team   TEXT PRIMARY KEY,
    habits TEXT NOT NULL
) STRICT;
