-- The newest revision of the native format that a patch may need is a part of its key. It is 0 in
-- other formats. The column `revision` stays the one that the built patch does need.
--
-- SQLite cannot change a constraint, so the table is made anew.
CREATE TABLE new_patches (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    old_sha256    TEXT   NOT NULL,
    new_sha256    TEXT   NOT NULL,
    format        TEXT   NOT NULL,
    encoding      TEXT   NOT NULL,
    app           TEXT   NOT NULL, -- the first app that asked for it
    new_size      BIGINT NOT NULL,
    state         TEXT   NOT NULL,
    priority      BIGINT NOT NULL,
    awaited       BIGINT NOT NULL DEFAULT 0, -- a client asked for it while it was queued
    attempts      BIGINT NOT NULL DEFAULT 0,
    -- Grows with every claim. A write that names an older value comes from a worker that lost the job.
    fence         BIGINT NOT NULL DEFAULT 0,
    -- When the job may next be claimed: the end of a back-off if queued, of the lease if building.
    due_at        BIGINT NOT NULL DEFAULT 0,
    -- A row that is queued or building and has a blob is offered: the blob is a draft, and the job
    -- is to make a smaller patch.
    sha256        TEXT,
    size          BIGINT,
    revision      BIGINT, -- of the native format
    -- The draft that the blob replaced. It is still served, to clients that hold an earlier plan.
    draft_sha256  TEXT,
    draft_size    BIGINT,
    build_ms      BIGINT,
    cross_checked BIGINT NOT NULL DEFAULT 0,
    reason        TEXT,
    recheck_asked_at BIGINT NOT NULL DEFAULT 0,
    recheck_due_at   BIGINT,
    recheck_attempts BIGINT NOT NULL DEFAULT 0,
    queued_at        BIGINT,
    max_revision     BIGINT NOT NULL DEFAULT 0,
    UNIQUE (new_sha256, old_sha256, format, encoding, max_revision)
);

-- The ids of deleted rows stay used.
INSERT INTO sqlite_sequence (name, seq)
SELECT 'new_patches', seq FROM sqlite_sequence WHERE name = 'patches';

INSERT INTO new_patches
SELECT id, old_sha256, new_sha256, format, encoding, app, new_size, state, priority, awaited,
       attempts, fence, due_at, sha256, size, revision, draft_sha256, draft_size, build_ms,
       cross_checked, reason, recheck_asked_at, recheck_due_at, recheck_attempts, queued_at,
       CASE format WHEN 'native' THEN 1 ELSE 0 END
FROM patches;

DROP TABLE patches;
ALTER TABLE new_patches RENAME TO patches;
CREATE INDEX patches_by_state ON patches (state, priority);
CREATE INDEX patches_by_sha256 ON patches (sha256);
CREATE INDEX patches_by_draft ON patches (draft_sha256);
CREATE INDEX patches_to_recheck ON patches (recheck_due_at) WHERE recheck_due_at IS NOT NULL;
