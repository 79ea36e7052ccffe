-- A sign-in to the console. The browser's cookie holds the secret whose hash this is.
CREATE TABLE sessions (
    sha256     TEXT   PRIMARY KEY,
    credential TEXT   NOT NULL, -- the hash that stands for its token
    expires_at BIGINT NOT NULL
);
