-- Why requests were denied that day, as a bit set. src/tokens/denials.rs has the bits.
ALTER TABLE token_use ADD COLUMN denial_causes BIGINT NOT NULL DEFAULT 0;

-- Finds the tokens whose only scope is one trigger, which follow it when it is renamed or deleted.
CREATE INDEX tokens_by_trigger ON tokens (scopes)
    WHERE revoked_at IS NULL AND SUBSTR(scopes, 1, 19) = 'http_triggers:read:' AND LENGTH(scopes) <= 600;
