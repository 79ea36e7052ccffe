-- Blobs that are on their way into the store and that no row names yet. The collector leaves them
-- alone, and locks a blob's row here while it removes the blob.
CREATE TABLE blob_holds (
    sha256     TEXT   PRIMARY KEY,
    holders    BIGINT NOT NULL,
    held_until BIGINT NOT NULL -- for holders that died
);
