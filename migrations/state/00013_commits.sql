-- +goose Up

-- How many commits the conversations have had. It is also noted outside the database,
-- which tells an older copy that is put back.
INSERT INTO meta (name, value) VALUES ('commits', 0);
