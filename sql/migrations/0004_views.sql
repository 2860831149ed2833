-- For each book and day, the run that counts: the one stored last, of those that did not fail their audit.
CREATE VIEW gmwb_daily_runs AS
SELECT
    name,
    valuation_date,
    run_id,
    LAG(run_id) OVER (PARTITION BY name ORDER BY valuation_date) AS previous_run_id,
    LAG(valuation_date) OVER (PARTITION BY name ORDER BY valuation_date) AS previous_date
FROM gmwb_runs
WHERE run_no IN (SELECT MAX(run_no) FROM gmwb_runs WHERE status = 'ok' GROUP BY name, valuation_date);

-- For each book, its latest good run (NULL if it has none) beside its newest run of any status.
-- stale is 1 when the two differ: a newer run failed its audit, so the good figures are out of date.
CREATE VIEW gmwb_latest_runs AS
SELECT
    newest.name,
    good.valuation_date,
    good.run_id,
    CASE WHEN newest.status = 'ok' THEN 0 ELSE 1 END AS stale,
    newest.valuation_date AS newest_date,
    newest.run_id AS newest_run_id,
    newest.status AS newest_status
FROM (
    SELECT name, valuation_date, run_id, status,
        ROW_NUMBER() OVER (PARTITION BY name ORDER BY valuation_date DESC, run_no DESC) AS place
    FROM gmwb_runs
) AS newest
LEFT JOIN (
    SELECT name, valuation_date, run_id,
        ROW_NUMBER() OVER (PARTITION BY name ORDER BY valuation_date DESC) AS place
    FROM gmwb_daily_runs
) AS good ON good.name = newest.name AND good.place = 1
WHERE newest.place = 1;

-- Every dimension covers the whole book, so filter on one: WHERE dimension = 'total'.
CREATE VIEW gmwb_latest_exposures AS
SELECT
    r.name, r.valuation_date, r.stale, r.run_id, e.dimension, e.group_name,
    e.policies, e.premium, e.account_value, e.value, e.liability, e.dollar_delta, e.dollar_gamma, e.rho, e.vega
FROM gmwb_latest_runs AS r
JOIN gmwb_exposures AS e ON e.run_id = r.run_id;

CREATE VIEW gmwb_latest_policy_results AS
SELECT r.name, r.valuation_date, r.stale, p.*
FROM gmwb_latest_runs AS r
JOIN gmwb_policy_results AS p ON p.run_id = r.run_id;

-- A stale order may have been placed already, so a book whose newest run failed its audit has none here.
CREATE VIEW gmwb_latest_trades AS
SELECT
    r.name, r.valuation_date, r.run_id,
    t.index_name, t.exposure, t.price, t.multiplier, t.held, t.target, t.order_contracts, t.residual
FROM gmwb_latest_runs AS r
JOIN gmwb_trades AS t ON t.run_id = r.run_id
WHERE r.stale = 0;

-- Each day's exposures less those of the previous day that has a good run. A group that one of the days lacks counts
-- as zero on that day, so that groups add up to the total. A dimension that one of them lacks is left out.
CREATE VIEW gmwb_exposure_changes AS
SELECT
    name, valuation_date, previous_date, run_id, dimension, group_name,
    SUM(is_current * liability) AS liability,
    SUM(is_current * dollar_delta) AS dollar_delta,
    SUM((2 * is_current - 1) * policies) AS policies_change,
    SUM((2 * is_current - 1) * premium) AS premium_change,
    SUM((2 * is_current - 1) * account_value) AS account_value_change,
    SUM((2 * is_current - 1) * value) AS value_change,
    SUM((2 * is_current - 1) * liability) AS liability_change,
    SUM((2 * is_current - 1) * dollar_delta) AS dollar_delta_change,
    SUM((2 * is_current - 1) * dollar_gamma) AS dollar_gamma_change,
    SUM((2 * is_current - 1) * rho) AS rho_change,
    SUM((2 * is_current - 1) * vega) AS vega_change
FROM (
    SELECT
        d.name, d.valuation_date, d.previous_date, d.run_id, e.dimension, e.group_name,
        CASE WHEN e.run_id = d.run_id THEN 1 ELSE 0 END AS is_current,
        e.policies, e.premium, e.account_value, e.value, e.liability, e.dollar_delta, e.dollar_gamma, e.rho, e.vega
    FROM gmwb_daily_runs AS d
    JOIN gmwb_exposures AS e ON e.run_id IN (d.run_id, d.previous_run_id)
    JOIN (SELECT DISTINCT run_id, dimension FROM gmwb_exposures) AS other_day
        ON other_day.run_id = CASE WHEN e.run_id = d.run_id THEN d.previous_run_id ELSE d.run_id END
        AND other_day.dimension = e.dimension
) AS both_days
GROUP BY name, valuation_date, previous_date, run_id, dimension, group_name;

CREATE VIEW gmwb_latest_changes AS
SELECT c.*, r.stale
FROM gmwb_latest_runs AS r
JOIN gmwb_exposure_changes AS c ON c.run_id = r.run_id;
