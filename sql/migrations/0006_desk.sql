-- Total-return levels of indices and funds, by which an older extract is rolled forward to the valuation date.
CREATE TABLE gmwb_prices (
    date   DATE NOT NULL,
    name   VARCHAR(255) NOT NULL,  -- of an index or a fund
    level  DOUBLE PRECISION NOT NULL,
    PRIMARY KEY (name, date),
    CONSTRAINT gmwb_prices_iso_date CHECK (COALESCE(date = DATE(date), FALSE))
) ${table_options};

-- Those that a run used, as they stood then.
CREATE TABLE gmwb_run_prices (
    run_id  ${id} NOT NULL,
    row_no  BIGINT NOT NULL,
    date    DATE,
    name    TEXT,
    level   DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- The extract's date and its own amounts, where a row was rolled forward.
ALTER TABLE gmwb_policy_results ADD COLUMN as_of DATE;
ALTER TABLE gmwb_policy_results ADD COLUMN extract_account_value DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN extract_benefit_base DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN extract_death_base DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN extract_annual_withdrawal DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN extract_policy_count DOUBLE PRECISION;

-- The two legs, where a run was split: claims - fees = liability.
ALTER TABLE gmwb_policy_results ADD COLUMN claims DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN fees DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN claims_dollar_delta DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN fees_dollar_delta DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN claims_rho DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN fees_rho DOUBLE PRECISION;
ALTER TABLE gmwb_exposures ADD COLUMN claims DOUBLE PRECISION;
ALTER TABLE gmwb_exposures ADD COLUMN fees DOUBLE PRECISION;
ALTER TABLE gmwb_exposures ADD COLUMN claims_dollar_delta DOUBLE PRECISION;
ALTER TABLE gmwb_exposures ADD COLUMN fees_dollar_delta DOUBLE PRECISION;
ALTER TABLE gmwb_exposures ADD COLUMN claims_rho DOUBLE PRECISION;
ALTER TABLE gmwb_exposures ADD COLUMN fees_rho DOUBLE PRECISION;

-- As --as-of, --split and --strict of `gmwb run`.
ALTER TABLE gmwb_requests ADD COLUMN as_of DATE;
ALTER TABLE gmwb_requests ADD COLUMN split BOOLEAN;
ALTER TABLE gmwb_requests ADD COLUMN strict BOOLEAN;

-- What a hedge file says of the whole hedge.
CREATE TABLE gmwb_hedge_settings (
    name            VARCHAR(200) NOT NULL DEFAULT '*',
    valuation_date  DATE NOT NULL,
    fee_share       DOUBLE PRECISION,  -- of the fees that is hedged, from 0 to 1; NULL for all
    PRIMARY KEY (name, valuation_date),
    CONSTRAINT gmwb_hedge_settings_iso_date CHECK (COALESCE(valuation_date = DATE(valuation_date), FALSE))
) ${table_options};

-- The contracts by which a position may miss its target before anything is traded.
ALTER TABLE gmwb_hedge_futures ADD COLUMN band DOUBLE PRECISION;

-- A swap that is held has either a dv01 or a notional, which is positive to receive.
ALTER TABLE gmwb_hedge_swaps ALTER COLUMN dv01 DROP NOT NULL;
ALTER TABLE gmwb_hedge_swaps ADD COLUMN notional DOUBLE PRECISION;
ALTER TABLE gmwb_hedge_swaps ADD COLUMN fixed_rate DOUBLE PRECISION;

-- The par swaps that together cancel every key rate.
ALTER TABLE gmwb_swaps ADD COLUMN par_rate DOUBLE PRECISION;
ALTER TABLE gmwb_swaps ADD COLUMN target_notional DOUBLE PRECISION;
ALTER TABLE gmwb_swaps ADD COLUMN held_notional DOUBLE PRECISION;
ALTER TABLE gmwb_swaps ADD COLUMN order_notional DOUBLE PRECISION;

ALTER TABLE gmwb_audited_rows ADD COLUMN product TEXT;
ALTER TABLE gmwb_audited_rows ADD COLUMN dollar_gamma DOUBLE PRECISION;
ALTER TABLE gmwb_audited_rows ADD COLUMN hpde_dollar_gamma DOUBLE PRECISION;
ALTER TABLE gmwb_audited_rows ADD COLUMN rho DOUBLE PRECISION;
ALTER TABLE gmwb_audited_rows ADD COLUMN hpde_rho DOUBLE PRECISION;
ALTER TABLE gmwb_audited_rows ADD COLUMN vega DOUBLE PRECISION;
ALTER TABLE gmwb_audited_rows ADD COLUMN hpde_vega DOUBLE PRECISION;

-- The futures order if the index has moved by the time of the trade.
CREATE TABLE gmwb_trading_grid (
    run_id           ${id} NOT NULL,
    row_no           BIGINT NOT NULL,
    index_name       TEXT,
    move             DOUBLE PRECISION,  -- a fraction
    price            DOUBLE PRECISION,  -- of the future, after the move
    dollar_delta     DOUBLE PRECISION,
    target           DOUBLE PRECISION,
    order_contracts  DOUBLE PRECISION,
    PRIMARY KEY (run_id, row_no)
) ${table_options};

-- Like gmwb_latest_trades, these two have no order for a book whose newest run failed its audit.
CREATE VIEW gmwb_latest_trading_grid AS
SELECT r.name, r.valuation_date, r.run_id, g.index_name, g.move, g.price, g.dollar_delta, g.target, g.order_contracts
FROM gmwb_latest_runs AS r
JOIN gmwb_trading_grid AS g ON g.run_id = r.run_id
WHERE r.stale = 0;

CREATE VIEW gmwb_latest_swaps AS
SELECT
    r.name, r.valuation_date, r.run_id, s.tenor, s.rho, s.target_dv01, s.held_dv01, s.order_dv01,
    s.par_rate, s.target_notional, s.held_notional, s.order_notional
FROM gmwb_latest_runs AS r
JOIN gmwb_swaps AS s ON s.run_id = r.run_id
WHERE r.stale = 0;

-- These two gain the new columns at their ends, so that users' views on them stay as they are.
CREATE OR REPLACE VIEW gmwb_latest_exposures AS
SELECT
    r.name, r.valuation_date, r.stale, r.run_id, e.dimension, e.group_name,
    e.policies, e.premium, e.account_value, e.value, e.liability, e.dollar_delta, e.dollar_gamma, e.rho, e.vega,
    e.claims, e.fees, e.claims_dollar_delta, e.fees_dollar_delta, e.claims_rho, e.fees_rho
FROM gmwb_latest_runs AS r
JOIN gmwb_exposures AS e ON e.run_id = r.run_id;

CREATE OR REPLACE VIEW gmwb_latest_policy_results AS
SELECT r.name, r.valuation_date, r.stale, p.*
FROM gmwb_latest_runs AS r
JOIN gmwb_policy_results AS p ON p.run_id = r.run_id;
