-- One market for each day. Columns are the keys of a market file, and all are fractions or rates per year.
CREATE TABLE gmwb_markets (
    valuation_date           DATE NOT NULL PRIMARY KEY,
    variance_initial         DOUBLE PRECISION NOT NULL,
    variance_mean_reversion  DOUBLE PRECISION NOT NULL,
    variance_long_run        DOUBLE PRECISION NOT NULL,
    variance_volatility      DOUBLE PRECISION NOT NULL,
    variance_correlation     DOUBLE PRECISION NOT NULL,
    rates_flat               DOUBLE PRECISION,  -- NULL when the day has a curve in gmwb_market_rates
    rates_mean_reversion     DOUBLE PRECISION NOT NULL,
    rates_volatility         DOUBLE PRECISION NOT NULL,
    rates_correlation        DOUBLE PRECISION NOT NULL,
    -- SQLite would take any text for a date, and sort it wrongly.
    CONSTRAINT gmwb_markets_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
) ${table_options};

CREATE TABLE gmwb_market_rates (
    valuation_date  DATE NOT NULL,
    tenor           DOUBLE PRECISION NOT NULL,  -- years
    zero_rate       DOUBLE PRECISION NOT NULL,  -- continuously compounded
    PRIMARY KEY (valuation_date, tenor),
    CONSTRAINT gmwb_market_rates_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
) ${table_options};

-- The three hedge tables hold a hedge file for each book and day. The name '*' stands for any other book.
CREATE TABLE gmwb_hedge_funds (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    fund            VARCHAR(255) NOT NULL,  -- '*' stands for any other fund
    index_name      VARCHAR(255) NOT NULL,
    beta            DOUBLE PRECISION NOT NULL DEFAULT 1,
    PRIMARY KEY (name, valuation_date, fund),
    CONSTRAINT gmwb_hedge_funds_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
) ${table_options};

CREATE TABLE gmwb_hedge_futures (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    index_name      VARCHAR(255) NOT NULL,
    price           DOUBLE PRECISION NOT NULL,
    multiplier      DOUBLE PRECISION NOT NULL,
    held            DOUBLE PRECISION NOT NULL DEFAULT 0,  -- contracts, negative when short
    PRIMARY KEY (name, valuation_date, index_name),
    CONSTRAINT gmwb_hedge_futures_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
) ${table_options};

CREATE TABLE gmwb_hedge_swaps (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    position_no     INTEGER NOT NULL DEFAULT 0,  -- tells swaps of one tenor apart
    tenor           DOUBLE PRECISION NOT NULL,   -- years
    dv01            DOUBLE PRECISION NOT NULL,   -- the gain when rates fall by 1 bp: positive for a receiver
    PRIMARY KEY (name, valuation_date, tenor, position_no),
    CONSTRAINT gmwb_hedge_swaps_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
) ${table_options};

-- Bad rows that `gmwb db load --skip-invalid` left out of a book's table, until the next load of that table.
CREATE TABLE gmwb_load_rejects (
    book_table  TEXT NOT NULL,
    source      ${long_text},
    source_row  BIGINT,
    policy_id   ${long_text},
    premium     DOUBLE PRECISION,
    reason      ${long_text}
) ${table_options};
