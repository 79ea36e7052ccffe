-- Times are milliseconds since the Unix epoch. Hashes are lower-case hexadecimal. Names
-- collate as "C", so that pages come in byte order whatever the database's locale.

CREATE TABLE releases (
    id           BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, -- the order of publication
    app          TEXT COLLATE "C" NOT NULL,
    platform     TEXT COLLATE "C" NOT NULL,
    version      TEXT COLLATE "C" NOT NULL,
    sha256       TEXT COLLATE "C" NOT NULL,
    size         BIGINT NOT NULL,
    content      TEXT   NOT NULL,
    published_at BIGINT NOT NULL,
    -- A withdrawn release keeps its row: its version stays taken, and devices still update from it.
    withdrawn_at BIGINT,
    UNIQUE (app, platform, version)
);
CREATE INDEX releases_by_sha256 ON releases (sha256);

-- A channel's history. Its head is its latest entry for an app and platform.
CREATE TABLE channel_entries (
    id         BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    release_id BIGINT NOT NULL REFERENCES releases (id),
    channel    TEXT COLLATE "C" NOT NULL,
    UNIQUE (release_id, channel)
);

-- A patch row is also the job that builds it.
CREATE TABLE patches (
    id            BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    old_sha256    TEXT COLLATE "C" NOT NULL,
    new_sha256    TEXT COLLATE "C" NOT NULL,
    format        TEXT   NOT NULL,
    encoding      TEXT   NOT NULL,
    app           TEXT COLLATE "C" NOT NULL, -- the first app that asked for it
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
    sha256        TEXT COLLATE "C",
    size          BIGINT,
    revision      BIGINT, -- of the native format
    -- The draft that the blob replaced. It is still served, to clients that hold an earlier plan.
    draft_sha256  TEXT COLLATE "C",
    draft_size    BIGINT,
    build_ms      BIGINT,
    cross_checked BIGINT NOT NULL DEFAULT 0,
    reason        TEXT,
    UNIQUE (new_sha256, old_sha256, format, encoding)
);
CREATE INDEX patches_by_state ON patches (state, priority);
CREATE INDEX patches_by_sha256 ON patches (sha256);
CREATE INDEX patches_by_draft ON patches (draft_sha256);
