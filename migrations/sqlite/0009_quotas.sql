-- What each user has stored, for their quota. src/storage.rs has the kinds, and the same sizes as here.
CREATE TABLE storage_use (
    user_id BIGINT NOT NULL,
    kind    TEXT NOT NULL,
    bytes   BIGINT NOT NULL,
    PRIMARY KEY (user_id, kind)
);
ALTER TABLE users ADD COLUMN storage_quota_mib BIGINT; -- NULL: the default
ALTER TABLE jobs ADD COLUMN is_signed BOOLEAN NOT NULL DEFAULT FALSE; -- started through a signed trigger

INSERT INTO storage_use (user_id, kind, bytes)
SELECT user_id, 'tokens', SUM(400 + OCTET_LENGTH(COALESCE(label, '')) + OCTET_LENGTH(COALESCE(allowed_ips, ''))
    + COALESCE(OCTET_LENGTH(scopes), 0))
FROM tokens WHERE kind IN ('personal', 'webhook', 'trigger', 'access') GROUP BY user_id;

INSERT INTO storage_use (user_id, kind, bytes)
SELECT payer_id, 'audit', SUM(150 + OCTET_LENGTH(target) + OCTET_LENGTH(COALESCE(label, '')) + OCTET_LENGTH(detail))
FROM (SELECT *, CASE action WHEN 'token.revoke' THEN subject_id ELSE actor_id END AS payer_id FROM audit) AS events
WHERE payer_id IS NOT NULL GROUP BY payer_id;

INSERT INTO storage_use (user_id, kind, bytes)
SELECT u.id, 'values', SUM(400 + OCTET_LENGTH(path) + OCTET_LENGTH(sealed) + OCTET_LENGTH(description)
    + OCTET_LENGTH(COALESCE(resource_type, '')))
FROM stored_values JOIN users u ON u.username = edited_by GROUP BY u.id;

INSERT INTO storage_use (user_id, kind, bytes)
SELECT editor_id, 'triggers', SUM(16384 + OCTET_LENGTH(headers) + OCTET_LENGTH(cors_origins))
FROM triggers GROUP BY editor_id;

INSERT INTO storage_use (user_id, kind, bytes)
SELECT user_id, CASE WHEN started_by = 0 THEN 'public_jobs' ELSE 'jobs' END,
    SUM(400 + COALESCE(OCTET_LENGTH(result), 0) + COALESCE(OCTET_LENGTH(logs), 0))
FROM jobs GROUP BY 1, 2;

-- Whoever uses over half of the default quota already gets the default on top of their use, so that nothing stops working.
-- The jobs of public triggers can take a quarter of a quota.
UPDATE users SET storage_quota_mib = needs.mib + 256
FROM (
    SELECT user_id, CAST(SUM(CASE kind WHEN 'public_jobs' THEN 4 * bytes ELSE bytes END) AS BIGINT) / 1048576 AS mib
    FROM storage_use GROUP BY user_id
) AS needs
WHERE users.id = needs.user_id AND needs.mib > 128;

-- Revoked tokens whose families are still being ended, in steps. Meanwhile their owners' tokens cannot create others.
CREATE TABLE unfinished_revokes (
    token_id     BIGINT NOT NULL,
    replacements TEXT NOT NULL,              -- which ones end: none, self_created or all
    is_cascade   BOOLEAN NOT NULL,
    user_id      BIGINT NOT NULL,
    began_at     BIGINT NOT NULL,
    PRIMARY KEY (token_id, replacements, is_cascade)
);
CREATE INDEX unfinished_revokes_by_user ON unfinished_revokes (user_id);

-- A server has refused the token as expired, so it stays expired if the clock goes back.
ALTER TABLE tokens ADD COLUMN seen_expired BOOLEAN NOT NULL DEFAULT FALSE;

-- Finds a token's earlier secrets that are not revoked, however often it has been rotated.
CREATE INDEX tokens_unrevoked_by_first ON tokens (first_id) WHERE first_id IS NOT NULL AND revoked_at IS NULL;
