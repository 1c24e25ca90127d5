-- A token that another token widened counts as made by it.
CREATE TABLE widenings (
    widener_id BIGINT NOT NULL,              -- tokens.id
    lineage    BIGINT NOT NULL,              -- of the token that it widened
    PRIMARY KEY (widener_id, lineage)
);

-- The running servers, so that one can have the others write their use counts.
CREATE TABLE servers (
    id       TEXT PRIMARY KEY,
    asked    BIGINT NOT NULL,                -- goes up with each request
    answered BIGINT NOT NULL,                -- what asked was when its last write for one began
    seen_at  BIGINT NOT NULL
);
