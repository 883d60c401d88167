-- +goose Up

-- A step's number rises within its message, and is 0 in older rows. A row with dropped > 0
-- stands for that many steps.
ALTER TABLE transcript ADD COLUMN number INTEGER NOT NULL DEFAULT 0;
ALTER TABLE transcript ADD COLUMN dropped INTEGER NOT NULL DEFAULT 0;
ALTER TABLE follow_ups ADD COLUMN dropped_before INTEGER NOT NULL DEFAULT 0;

-- Steps count towards a message's size as they are stored, and no longer when it ends.
UPDATE messages SET bytes = bytes +
    (SELECT coalesce(sum(octet_length(content) + 256), 0) FROM transcript WHERE message_id = messages.id AND NOT follow_up)
WHERE completed_at = 0;
