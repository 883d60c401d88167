-- +goose Up

-- What the user wants of a conversation: 'run', 'leave' (its Claude was left working
-- when iris ended) or 'stop'.
ALTER TABLE conversations ADD COLUMN wish TEXT NOT NULL DEFAULT 'stop';
UPDATE conversations SET wish = 'leave' WHERE (caller, team) IN (SELECT caller, team FROM attachments);
UPDATE conversations SET wish = 'run' WHERE awake;
ALTER TABLE conversations DROP COLUMN awake;
