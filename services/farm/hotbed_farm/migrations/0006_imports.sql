-- What `hotbed migrate` has brought, so that another run can tell the owner's changes from it.
CREATE TABLE import_marks (
    printer TEXT NOT NULL,
    name TEXT NOT NULL,  -- both are digests
    value TEXT NOT NULL,
    PRIMARY KEY (printer, name)
) WITHOUT ROWID;

-- How much of another program's lifetime totals has been counted. It outlasts a reset of `totals`.
CREATE TABLE imported_totals (
    printer TEXT PRIMARY KEY,
    total_jobs INTEGER NOT NULL,
    total_time REAL NOT NULL,
    total_print_time REAL NOT NULL,
    total_filament_used REAL NOT NULL,
    longest_job REAL NOT NULL,
    longest_print REAL NOT NULL
) WITHOUT ROWID;
INSERT INTO imported_totals
SELECT facts.printer, count(*), total(total_duration), total(print_duration),
       total(max(filament_used, 0)), coalesce(max(total_duration), 0),
       coalesce(max(print_duration), 0)
FROM facts LEFT JOIN prints USING (number)
WHERE facts.id LIKE 'imported-%'
GROUP BY facts.printer;
