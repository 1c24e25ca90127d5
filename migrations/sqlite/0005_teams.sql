-- A user with an empty password_hash has no password.
ALTER TABLE users ADD COLUMN is_service_account BOOLEAN NOT NULL DEFAULT FALSE;

-- What all servers must agree on. The names are in src/db/settings.rs.
CREATE TABLE settings (
    name  TEXT PRIMARY KEY,
    value TEXT NOT NULL
);

CREATE TABLE user_groups (
    id             INTEGER PRIMARY KEY AUTOINCREMENT,
    name           TEXT NOT NULL UNIQUE,
    provider_group TEXT                      -- the identity provider's group that feeds it
);

CREATE TABLE group_permissions (
    group_id     BIGINT NOT NULL REFERENCES user_groups (id),
    workspace_id TEXT NOT NULL REFERENCES workspaces (id),
    permissions  TEXT NOT NULL,              -- scope set, never empty
    PRIMARY KEY (group_id, workspace_id)
);

CREATE TABLE group_members (
    group_id    BIGINT NOT NULL REFERENCES user_groups (id),
    user_id     BIGINT NOT NULL REFERENCES users (id),
    by_provider BOOLEAN NOT NULL,            -- then it ends when the provider says so
    PRIMARY KEY (group_id, user_id)
);
CREATE INDEX group_members_by_user ON group_members (user_id);

-- Who a user is at the identity provider.
CREATE TABLE identities (
    user_id    BIGINT PRIMARY KEY REFERENCES users (id),
    issuer     TEXT NOT NULL,
    subject    TEXT NOT NULL,
    by_rule    BOOLEAN NOT NULL DEFAULT FALSE, -- an allowed group or domain has let them in, and must go on doing so
    has_left   BOOLEAN NOT NULL DEFAULT FALSE, -- disabled on the provider's word, and enabled again on it
    sealed     BLOB,                           -- the refresh token
    asked_at   BIGINT NOT NULL DEFAULT 0,      -- when the provider was last asked about them
    checked_at BIGINT,                         -- and when it last answered
    UNIQUE (issuer, subject)
);

CREATE TABLE second_factors (
    user_id      BIGINT PRIMARY KEY REFERENCES users (id),
    sealed       BLOB NOT NULL,              -- the TOTP secret
    last_step    BIGINT NOT NULL,            -- of the last code that was accepted
    failures     BIGINT NOT NULL DEFAULT 0,  -- wrong codes since then
    locked_until BIGINT NOT NULL DEFAULT 0
);

CREATE TABLE recovery_codes (
    user_id   BIGINT NOT NULL REFERENCES users (id),
    code_hash BLOB NOT NULL,                 -- SHA-256
    PRIMARY KEY (user_id, code_hash)
);

-- Notices that are still to be sent, or could not be.
CREATE TABLE outbox (
    id         TEXT PRIMARY KEY,
    channel    TEXT NOT NULL,                -- webhook or mail
    kind       TEXT NOT NULL,                -- such as token.created
    recipient  TEXT,                         -- of mail
    subject    TEXT NOT NULL,
    body       TEXT,                         -- NULL where it holds a one-time link,
    sealed     BLOB,                         -- and is here
    created_at BIGINT NOT NULL,
    attempts   BIGINT NOT NULL DEFAULT 0,
    due_at     BIGINT,                       -- NULL: given up
    last_error TEXT
);
CREATE INDEX outbox_due ON outbox (channel, due_at);

-- Of how many days left the owner was last warned; 0 for none.
ALTER TABLE tokens ADD COLUMN warned_days BIGINT NOT NULL DEFAULT 0;
CREATE INDEX tokens_by_warning ON tokens (warned_days, expires_at)
    WHERE expires_at IS NOT NULL AND revoked_at IS NULL AND kind IN ('personal', 'webhook', 'trigger');
