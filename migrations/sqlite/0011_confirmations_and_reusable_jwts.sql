-- When a re-check first failed to confirm the user, and why the latest one did. A confirmation clears all three.
ALTER TABLE identities ADD COLUMN unconfirmed_since BIGINT;
ALTER TABLE identities ADD COLUMN unconfirmed_cause TEXT;
ALTER TABLE identities ADD COLUMN warned_at BIGINT;
-- Whether the provider's userinfo had an email or groups when the user was last confirmed.
ALTER TABLE identities ADD COLUMN had_userinfo BOOLEAN NOT NULL DEFAULT FALSE;

-- Whether a JWT can be exchanged more than once. NULL selects the default for the trust's issuer.
ALTER TABLE trusts ADD COLUMN allow_reuse BOOLEAN;
