CREATE TABLE tokens (
    id         INTEGER PRIMARY KEY AUTOINCREMENT,
    name       TEXT   NOT NULL,
    sha256     TEXT   NOT NULL UNIQUE, -- of the secret, which is not kept
    scope      TEXT   NOT NULL,
    apps       TEXT,                   -- comma-separated; NULL is every app
    created_at BIGINT NOT NULL,
    revoked_at BIGINT
);

-- Keys that every server shares. The first to start makes them.
CREATE TABLE server_keys (
    name   TEXT PRIMARY KEY,
    secret TEXT NOT NULL
);
