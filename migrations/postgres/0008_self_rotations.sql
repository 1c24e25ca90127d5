-- The earlier secret of the same token that asked for this one, by rotating. A revoke of that secret ends this one too.
ALTER TABLE tokens ADD COLUMN self_rotator_id BIGINT;
CREATE INDEX tokens_by_self_rotator ON tokens (self_rotator_id) WHERE self_rotator_id IS NOT NULL;

-- For earlier rotations, the audit log has the credential in `via`, and its detail begins with "successor PREFIX".
UPDATE tokens SET self_rotator_id = rotations.rotator_id
FROM (
    SELECT replacement.id AS replacement_id, rotator.id AS rotator_id
    FROM audit
    JOIN tokens rotator ON rotator.prefix = audit.via AND rotator.user_id = audit.subject_id
    JOIN tokens replacement ON replacement.prefix = SUBSTR(audit.detail, 11, 10) AND replacement.user_id = audit.subject_id
    WHERE audit.action = 'token.rotate' AND replacement.first_id = COALESCE(rotator.first_id, rotator.id)
) AS rotations
WHERE tokens.id = rotations.replacement_id;
