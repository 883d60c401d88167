-- +goose Up

-- A job's conversation and messages are stored under the caller 'operator/NAME'.
CREATE TABLE jobs (
    team TEXT NOT NULL,
    name TEXT NOT NULL,
    job  TEXT NOT NULL, -- JSON
    PRIMARY KEY (team, name)
) STRICT, WITHOUT ROWID;
