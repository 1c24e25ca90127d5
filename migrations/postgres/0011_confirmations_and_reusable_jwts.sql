-- When a re-check first failed to confirm the user, and why the latest one did. A confirmation clears all three.
ALTER TABLE identities ADD COLUMN unconfirmed_since BIGINT;
ALTER TABLE identities ADD COLUMN unconfirmed_cause TEXT;
ALTER TABLE identities ADD COLUMN warned_at BIGINT;
-- Whether the provider's userinfo has described the user, and whether it has listed the same groups as the ID token.
ALTER TABLE identities ADD COLUMN had_userinfo BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE identities ADD COLUMN had_userinfo_groups BOOLEAN NOT NULL DEFAULT FALSE;
-- It is not known for existing users, and a blank userinfo must not confirm one who has already been deleted.
UPDATE identities SET had_userinfo = TRUE;

-- Whether a JWT can be exchanged more than once. NULL selects the default for the trust's issuer.
ALTER TABLE trusts ADD COLUMN allow_reuse BOOLEAN;
