-- Insert a row to ask for a run, and `gmwb batch` takes it up. Every column may be left out. Times are UTC.
CREATE TABLE gmwb_requests (
    request_id        ${serial_key},
    -- What to run. NULL gives the default of `gmwb run`.
    name              TEXT,          -- of the series of runs (default: the book's table)
    valuation_date    DATE,          -- of a row of gmwb_markets (default: the latest)
    book_table        TEXT,          -- a table or view (default: policies) ...
    book_query        ${long_text},  -- ... or a SELECT
    method            VARCHAR(20),
    anchors           INTEGER,
    audit             INTEGER,
    seed              BIGINT,
    stress            BOOLEAN,
    skip_invalid      BOOLEAN,
    -- What became of it. To run it again, set the status to pending.
    status            VARCHAR(20) NOT NULL DEFAULT 'pending',
    run_id            ${id},
    exit_status       INTEGER,       -- as of `gmwb run`: 0 done, 1 failed, 2 bad input, 3 audit failed
    error             ${long_text},
    requested_at      ${timestamp} NOT NULL DEFAULT (${now}),
    started_at        ${timestamp},
    finished_at       ${timestamp},
    -- Who has it.
    worker            TEXT,
    attempts          INTEGER NOT NULL DEFAULT 0,  -- claims since it was last pending
    claim             ${id},         -- only the holder of this token can store the request's run
    lease_expires_at  ${timestamp},  -- a live worker keeps moving this on
    CONSTRAINT gmwb_requests_known_status
        CHECK (status IN ('pending', 'running', 'done', 'audit_failed', 'failed', 'cancelled'))
) ${table_options};
