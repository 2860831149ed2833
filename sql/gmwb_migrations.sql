-- The migrations that this database has been given. The highest version is the schema's.
CREATE TABLE gmwb_migrations (
    version     INTEGER NOT NULL PRIMARY KEY,
    name        VARCHAR(200) NOT NULL,
    applied_at  ${timestamp}  -- NULL while under way: MariaDB cannot roll back a CREATE, so a migration can be resumed
) ${table_options};
