CREATE TABLE apps (
    name     TEXT COLLATE "C" PRIMARY KEY,
    private  BIGINT NOT NULL DEFAULT 0,
    -- Grows with every change to the app's releases or channels, so servers know when to read them
    -- again. Raising it is also the lock under which such a change is made.
    revision BIGINT NOT NULL DEFAULT 0
);
INSERT INTO apps (name) SELECT DISTINCT app FROM releases;

ALTER TABLE releases ADD COLUMN signature TEXT;
-- Retention has let go of its blob. Such a release is withdrawn too, and no patch starts from it.
ALTER TABLE releases ADD COLUMN retired_at BIGINT;

ALTER TABLE channel_entries ADD COLUMN rollout_percent BIGINT NOT NULL DEFAULT 100;
-- active, paused or rolled-back. A rolled-back entry stays, so that a repeated upload cannot revive it.
ALTER TABLE channel_entries ADD COLUMN state TEXT NOT NULL DEFAULT 'active';
-- Stands in for the release's own signature in this channel.
ALTER TABLE channel_entries ADD COLUMN signature TEXT;
