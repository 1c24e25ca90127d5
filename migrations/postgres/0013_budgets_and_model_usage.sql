-- A budget is written like "5000/day" for model tokens, or like "cost:5.00/month".
ALTER TABLE tokens ADD COLUMN budget TEXT;
ALTER TABLE users ADD COLUMN budget TEXT;
ALTER TABLE users ADD COLUMN budget_set_by TEXT;
ALTER TABLE user_groups ADD COLUMN budget TEXT;
ALTER TABLE user_groups ADD COLUMN budget_set_by TEXT;

-- A budget's bucket has 0 in the rate's columns. Its level is in model tokens, or in billionths of the currency.
ALTER TABLE allowances ADD COLUMN budget TEXT;
ALTER TABLE allowances ADD COLUMN notified_percent BIGINT NOT NULL DEFAULT 0;

-- What each token used of each model on each day. src/model_usage/ writes and prunes it.
CREATE TABLE model_usage (
    user_id            BIGINT NOT NULL,
    day                BIGINT NOT NULL,      -- whole days since 1970
    token_prefix       TEXT NOT NULL,
    service            TEXT NOT NULL,
    model              TEXT NOT NULL,
    server             TEXT NOT NULL,        -- '': finished requests. Otherwise this server's open reservations,
    counts_from        BIGINT NOT NULL,      -- which count from this time on, unless the server replaces the row first
    requests           BIGINT NOT NULL,
    estimated_requests BIGINT NOT NULL,
    input_tokens       BIGINT NOT NULL,
    cached_tokens      BIGINT NOT NULL,
    output_tokens      BIGINT NOT NULL,
    cost               BIGINT NOT NULL,      -- in billionths of the currency
    PRIMARY KEY (user_id, day, token_prefix, service, model, server)
);
CREATE INDEX model_usage_by_day ON model_usage (day);
CREATE INDEX model_usage_open ON model_usage (server) WHERE server <> '';

-- The background responses that were charged an estimate, until a poll shows their real usage.
CREATE TABLE background_responses (
    service       TEXT NOT NULL,
    response_id   TEXT NOT NULL,
    charged_at    BIGINT NOT NULL,
    charge        TEXT NOT NULL,             -- JSON: the row of model_usage, the estimate and the budgets
    PRIMARY KEY (service, response_id)
);
