-- A release's file is rechecked as a patch is, with the same columns.
ALTER TABLE releases ADD COLUMN recheck_asked_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE releases ADD COLUMN recheck_due_at BIGINT;
ALTER TABLE releases ADD COLUMN recheck_attempts BIGINT NOT NULL DEFAULT 0;
CREATE INDEX releases_to_recheck ON releases (recheck_due_at) WHERE recheck_due_at IS NOT NULL;
