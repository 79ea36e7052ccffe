-- The newest revision of the native format that a patch may need is a part of its key. It is 0 in
-- other formats. The column `revision` stays the one that the built patch does need.
ALTER TABLE patches ADD COLUMN max_revision BIGINT NOT NULL DEFAULT 0;
UPDATE patches SET max_revision = 1 WHERE format = 'native';
ALTER TABLE patches
    DROP CONSTRAINT patches_new_sha256_old_sha256_format_encoding_key,
    ADD CONSTRAINT patches_key UNIQUE (new_sha256, old_sha256, format, encoding, max_revision);
