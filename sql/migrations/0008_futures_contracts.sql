-- The contract that a price is of, and on the night of a roll, its price less that of the contract which it replaced.
ALTER TABLE gmwb_hedge_futures ADD COLUMN contract VARCHAR(255);
ALTER TABLE gmwb_hedge_futures ADD COLUMN roll_spread DOUBLE PRECISION;
