-- A recheck verifies a ready patch again, because a client says that it failed.
ALTER TABLE patches ADD COLUMN recheck_asked_at BIGINT NOT NULL DEFAULT 0;
-- When a worker may next claim the recheck; null if none is wanted.
ALTER TABLE patches ADD COLUMN recheck_due_at BIGINT;
-- With recheck_asked_at, names one claim.
ALTER TABLE patches ADD COLUMN recheck_attempts BIGINT NOT NULL DEFAULT 0;
CREATE INDEX patches_to_recheck ON patches (recheck_due_at) WHERE recheck_due_at IS NOT NULL;

-- When the patch was last asked for, which gives the age of its job.
ALTER TABLE patches ADD COLUMN queued_at BIGINT;

-- The bytes that all servers have ever sent for an app, and that its patches spared its clients.
CREATE TABLE traffic (
    app    TEXT   PRIMARY KEY,
    served BIGINT NOT NULL,
    saved  BIGINT NOT NULL
);
