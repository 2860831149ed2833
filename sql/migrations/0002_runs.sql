-- Every run that was stored, whether good, failed or superseded. All rows of a run arrive in one transaction.
-- Amounts are in the book's currency, and times are UTC.
CREATE TABLE gmwb_runs (
    run_id               ${id} NOT NULL PRIMARY KEY,
    run_no               BIGINT NOT NULL UNIQUE,  -- the order in which runs were stored
    name                 TEXT NOT NULL,           -- of the book: runs of one name form a series
    valuation_date       DATE NOT NULL,
    created_at           ${timestamp} NOT NULL,
    status               VARCHAR(20) NOT NULL,    -- ok or audit_failed
    rows_read            BIGINT NOT NULL,
    rows_valued          BIGINT NOT NULL,
    rows_matured         BIGINT NOT NULL,
    rows_not_yet_issued  BIGINT NOT NULL,
    rows_rejected        BIGINT NOT NULL,
    rejected_premium     DOUBLE PRECISION NOT NULL,
    warnings             ${long_text},            -- what to check before trading, one to a line
    -- What is needed to repeat the run.
    version              TEXT NOT NULL,
    book_source          ${long_text} NOT NULL,
    book_hash            TEXT NOT NULL,
    market_hash          TEXT NOT NULL,
    mortality_hash       TEXT NOT NULL,
    models_hash          TEXT NOT NULL,
    settings             ${long_text} NOT NULL,   -- JSON, with the seed
    -- What is needed to rebuild its folder.
    summary              ${long_text} NOT NULL,   -- summary.json, with the market and mortality that were used
    policy_schema        ${long_text} NOT NULL,   -- the Arrow schema of policies.parquet, in Base64
    CONSTRAINT gmwb_runs_rows_add_up
        CHECK (rows_read = rows_valued + rows_matured + rows_not_yet_issued + rows_rejected)
) ${table_options};

-- In the tables below, row_no keeps a run's rows in order. None has a foreign key, which is checked row by row.

-- Each valued row of the book. Its own amounts are per policy, and its results are multiplied by policy_count.
CREATE TABLE gmwb_policy_results (
    run_id             ${id} NOT NULL,
    row_no             BIGINT NOT NULL,
    policy_id          TEXT NOT NULL,
    premium            DOUBLE PRECISION NOT NULL,
    term               INTEGER NOT NULL,
    fee                DOUBLE PRECISION NOT NULL,
    penalty            DOUBLE PRECISION NOT NULL,
    issue_date         DATE NOT NULL,
    account_value      DOUBLE PRECISION NOT NULL,
    benefit_base       DOUBLE PRECISION NOT NULL,
    issue_age          INTEGER NOT NULL,
    sex                VARCHAR(1) NOT NULL,
    annual_withdrawal  DOUBLE PRECISION NOT NULL,
    policy_count       DOUBLE PRECISION NOT NULL,
    product            TEXT,
    fund               TEXT,
    other_columns      ${long_text},               -- the rest of the book's row, as a JSON object of texts
    value              DOUBLE PRECISION NOT NULL,  -- V, everything the contract will pay
    liability          DOUBLE PRECISION NOT NULL,  -- V - A
    delta              DOUBLE PRECISION,           -- dV/dA
    dollar_delta       DOUBLE PRECISION,           -- (delta - 1) A, which is what gets hedged
    dollar_gamma       DOUBLE PRECISION,           -- A^2 d2V/dA2
    rho                DOUBLE PRECISION,           -- for +1 bp on all zero rates
    vega               DOUBLE PRECISION,           -- for +0.01 on today's volatility
    method             VARCHAR(20) NOT NULL,
    value_std          DOUBLE PRECISION,           -- the surrogate's uncertainty, if it was asked for
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- Sums over each group of each dimension. Every dimension covers the whole book, so filter on one before adding up.
CREATE TABLE gmwb_exposures (
    run_id         ${id} NOT NULL,
    row_no         BIGINT NOT NULL,
    dimension      TEXT NOT NULL,  -- total, term, product, fund, moneyness or any column of the book
    group_name     TEXT NOT NULL,
    policies       DOUBLE PRECISION,
    premium        DOUBLE PRECISION,
    account_value  DOUBLE PRECISION,
    value          DOUBLE PRECISION,
    liability      DOUBLE PRECISION,
    dollar_delta   DOUBLE PRECISION,
    dollar_gamma   DOUBLE PRECISION,
    rho            DOUBLE PRECISION,
    vega           DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

CREATE TABLE gmwb_key_rates (
    run_id  ${id} NOT NULL,
    row_no  BIGINT NOT NULL,
    tenor   DOUBLE PRECISION,  -- NULL with flat rates
    rho     DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- The futures to trade. Contracts are negative when short, and an order is positive to buy.
CREATE TABLE gmwb_trades (
    run_id           ${id} NOT NULL,
    row_no           BIGINT NOT NULL,
    index_name       TEXT,
    exposure         DOUBLE PRECISION,
    price            DOUBLE PRECISION,
    multiplier       DOUBLE PRECISION,
    held             DOUBLE PRECISION,
    target           DOUBLE PRECISION,
    order_contracts  DOUBLE PRECISION,
    residual         DOUBLE PRECISION,  -- the exposure left after rounding
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- The swaps that offset rho. A DV01 is the gain when rates fall by 1 bp.
CREATE TABLE gmwb_swaps (
    run_id       ${id} NOT NULL,
    row_no       BIGINT NOT NULL,
    tenor        DOUBLE PRECISION,
    rho          DOUBLE PRECISION,
    target_dv01  DOUBLE PRECISION,
    held_dv01    DOUBLE PRECISION,
    order_dv01   DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

CREATE TABLE gmwb_stress (
    run_id               ${id} NOT NULL,
    row_no               BIGINT NOT NULL,
    scenario             TEXT,
    kind                 TEXT,  -- grid, volatility or named
    equity               DOUBLE PRECISION,
    rates_bp             DOUBLE PRECISION,
    volatility           DOUBLE PRECISION,
    long_run_volatility  DOUBLE PRECISION,
    liability            DOUBLE PRECISION,
    liability_change     DOUBLE PRECISION,
    hedge_gain           DOUBLE PRECISION,
    hedged_change        DOUBLE PRECISION,  -- liability_change - hedge_gain
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- The change of the liability since the previous run, by cause.
CREATE TABLE gmwb_explanation (
    run_id            ${id} NOT NULL,
    row_no            BIGINT NOT NULL,
    cause             TEXT,
    liability_change  DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- The verdict of each audited run. Errors are the run's less HPDE's.
CREATE TABLE gmwb_audits (
    run_id                   ${id} NOT NULL PRIMARY KEY,
    passed                   BOOLEAN NOT NULL,
    policies                 INTEGER NOT NULL,
    value_rmse_bp            DOUBLE PRECISION,
    value_max_error_bp       DOUBLE PRECISION,
    delta_rmse               DOUBLE PRECISION,
    delta_max_error          DOUBLE PRECISION,
    confidence               DOUBLE PRECISION,
    liability_error          DOUBLE PRECISION,  -- estimated for the whole book, with its interval
    liability_error_low      DOUBLE PRECISION,
    liability_error_high     DOUBLE PRECISION,
    dollar_delta_error       DOUBLE PRECISION,
    dollar_delta_error_low   DOUBLE PRECISION,
    dollar_delta_error_high  DOUBLE PRECISION
) ${table_options};

CREATE TABLE gmwb_audited_rows (
    run_id            ${id} NOT NULL,
    row_no            BIGINT NOT NULL,
    policy_id         TEXT,
    term              INTEGER,
    method            TEXT,
    premium           DOUBLE PRECISION,
    account_value     DOUBLE PRECISION,
    weight            DOUBLE PRECISION,
    value             DOUBLE PRECISION,
    hpde_value        DOUBLE PRECISION,
    error_bp          DOUBLE PRECISION,
    grid_error_bp     DOUBLE PRECISION,
    delta             DOUBLE PRECISION,
    hpde_delta        DOUBLE PRECISION,
    delta_error       DOUBLE PRECISION,
    grid_delta_error  DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- Good rows that were not valued.
CREATE TABLE gmwb_excluded_rows (
    run_id      ${id} NOT NULL,
    row_no      BIGINT NOT NULL,
    policy_id   TEXT,
    status      VARCHAR(20),  -- matured or not_yet_issued
    issue_date  DATE,
    term        INTEGER,
    premium     DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- Bad rows that --skip-invalid left out.
CREATE TABLE gmwb_rejected_rows (
    run_id      ${id} NOT NULL,
    row_no      BIGINT NOT NULL,
    source      ${long_text},
    source_row  BIGINT,
    policy_id   ${long_text},
    premium     DOUBLE PRECISION,
    reason      ${long_text},
    PRIMARY KEY (run_id, row_no)
) ${table_options};
