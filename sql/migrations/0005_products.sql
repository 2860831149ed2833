-- A products file for each book: one row for each product, and a column for each key. NULL gives the key's default.
-- Write a rate as in the file: 0.015, '1.5%' or '150 bp'. Write a list as in the file too: '[0.07, 0.06, 0]'.
CREATE TABLE gmwb_products (
    name                  VARCHAR(200) NOT NULL DEFAULT '*',  -- of a book or its table; '*' stands for any other
    product               VARCHAR(255) NOT NULL,              -- '*' stands for any other product
    benefit               TEXT,
    term                  INTEGER,
    dates_per_year        INTEGER,
    fee                   TEXT,
    base_fee              TEXT,
    fund_charge           TEXT,
    penalty               TEXT,
    withdrawal_rate       TEXT,
    withdrawal_start_age  DOUBLE PRECISION,
    excess                TEXT,
    roll_up               TEXT,
    roll_up_years         INTEGER,
    step_up_years         INTEGER,
    step_up_until_age     DOUBLE PRECISION,
    death_benefit         TEXT,
    behaviour             TEXT,
    lapse                 TEXT,
    lapse_multiplier      TEXT,
    PRIMARY KEY (name, product)
) ${table_options};

-- ${book} is each table of policies that gmwb made. NULL now leaves a term, a fee or a penalty to the row's product.
ALTER TABLE ${book} ALTER COLUMN term DROP NOT NULL;
ALTER TABLE ${book} ALTER COLUMN fee DROP NOT NULL;
ALTER TABLE ${book} ALTER COLUMN penalty DROP NOT NULL;
ALTER TABLE ${book} ADD COLUMN equity_share DOUBLE PRECISION;
ALTER TABLE ${book} ADD COLUMN death_base DOUBLE PRECISION;
ALTER TABLE ${book} ADD COLUMN withdrawal_start_age DOUBLE PRECISION;

-- NULL for a run without products.
ALTER TABLE gmwb_runs ADD COLUMN products_hash TEXT;

-- A result's penalty is NULL where its product has one for each policy year. The rest are NULL in a book without them.
ALTER TABLE gmwb_policy_results ALTER COLUMN penalty DROP NOT NULL;
ALTER TABLE gmwb_policy_results ADD COLUMN benefit TEXT;
ALTER TABLE gmwb_policy_results ADD COLUMN equity_share DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN death_base DOUBLE PRECISION;
ALTER TABLE gmwb_policy_results ADD COLUMN withdrawal_start_age DOUBLE PRECISION;

-- A fund without a beta moves by each of its policies' equity_share.
ALTER TABLE gmwb_hedge_funds ALTER COLUMN beta DROP NOT NULL;
