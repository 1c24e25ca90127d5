-- A signed trigger is never is_public too, so that a server which knows no signatures asks for a token.
ALTER TABLE triggers ADD COLUMN signature_scheme TEXT;
ALTER TABLE triggers ADD COLUMN signature_secret TEXT;                 -- the path of a variable
ALTER TABLE triggers ADD COLUMN headers TEXT NOT NULL DEFAULT '';      -- names, separated by spaces
ALTER TABLE triggers ADD COLUMN cors_origins TEXT NOT NULL DEFAULT ''; -- separated by spaces
ALTER TABLE triggers ADD COLUMN custom_response BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE triggers ADD COLUMN rate_requests BIGINT;
ALTER TABLE triggers ADD COLUMN rate_seconds BIGINT;

-- The last requests to each trigger, without their queries, headers and bodies.
CREATE TABLE deliveries (
    id           INTEGER PRIMARY KEY AUTOINCREMENT,
    trigger_path TEXT NOT NULL,
    at           BIGINT NOT NULL,
    method       TEXT NOT NULL,
    address      TEXT NOT NULL,
    status       BIGINT NOT NULL,
    reason       TEXT,                       -- why it was refused, or failed
    job_id       TEXT                        -- NULL: it was refused
);
CREATE INDEX deliveries_by_trigger ON deliveries (trigger_path, at);
