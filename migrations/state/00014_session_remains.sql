-- +goose Up

-- What Claude brings back when it resumes the session, as JSON.
ALTER TABLE conversations ADD COLUMN remains TEXT NOT NULL DEFAULT '{}';
