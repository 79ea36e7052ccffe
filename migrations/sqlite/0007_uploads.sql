-- What came of an upload that its publisher gave an id, in case the answer does not arrive.
CREATE TABLE uploads (
    app        TEXT   NOT NULL,
    id         TEXT   NOT NULL,
    state      TEXT   NOT NULL, -- as the API shows it, in JSON
    expires_at BIGINT NOT NULL, -- a server keeps pushing it back while the upload is pending
    PRIMARY KEY (app, id)
);
