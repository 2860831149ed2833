-- The standard error of the part that was simulated: 0 if none was, and NULL in runs stored before this migration.
ALTER TABLE gmwb_stress ADD COLUMN standard_error DOUBLE PRECISION;
ALTER TABLE gmwb_key_rates ADD COLUMN standard_error DOUBLE PRECISION;
