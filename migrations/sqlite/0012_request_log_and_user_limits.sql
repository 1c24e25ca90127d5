-- The request log. Identical requests in one minute share a row. src/requests/ writes and prunes it.
CREATE TABLE requests (
    id            INTEGER PRIMARY KEY AUTOINCREMENT,
    minute        BIGINT NOT NULL,           -- whole minutes since 1970
    fingerprint   BIGINT NOT NULL,           -- a hash of the columns from user_id to address
    user_id       BIGINT NOT NULL,
    token_prefix  TEXT,                      -- NULL: a summary of several tokens
    service       TEXT,                      -- NULL: Scopekey's own API, or a policy without services
    method        TEXT,                      -- NULL: a summary
    path          TEXT,                      -- NULL: a summary
    scope         TEXT,                      -- the scopes that were needed or missing, separated by spaces
    denial_cause  BIGINT,                    -- NULL: allowed
    status        BIGINT NOT NULL,
    address       TEXT,
    at            BIGINT NOT NULL,           -- when the latest of the requests got its response
    duration_ms   BIGINT NOT NULL,           -- that of the slowest
    request_count BIGINT NOT NULL
);
-- No index has a column that a repeated request changes.
CREATE UNIQUE INDEX requests_by_minute ON requests (minute, fingerprint);
CREATE INDEX requests_by_user ON requests (user_id, minute, denial_cause);
CREATE INDEX requests_by_token ON requests (token_prefix, minute) WHERE token_prefix IS NOT NULL;
CREATE INDEX requests_by_service ON requests (service, minute) WHERE service IS NOT NULL;
CREATE INDEX requests_denied ON requests (minute) WHERE denial_cause IS NOT NULL;

-- The rate limit that all of a person's tokens share, and who set it. A group's applies to each member separately.
ALTER TABLE users ADD COLUMN rate_requests BIGINT;
ALTER TABLE users ADD COLUMN rate_seconds BIGINT;
ALTER TABLE users ADD COLUMN limits_set_by TEXT;
ALTER TABLE user_groups ADD COLUMN rate_requests BIGINT;
ALTER TABLE user_groups ADD COLUMN rate_seconds BIGINT;
ALTER TABLE user_groups ADD COLUMN limits_set_by TEXT;

CREATE INDEX tokens_revoked ON tokens (user_id, id)
    WHERE revoked_at IS NOT NULL AND replaced_at IS NULL AND kind IN ('personal', 'webhook', 'trigger');
