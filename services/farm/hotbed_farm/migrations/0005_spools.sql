-- Each printer's active spool.
CREATE TABLE active_spools (
    printer TEXT PRIMARY KEY,
    spool INTEGER,
    -- A choice made while the node was away takes effect after its next reading. Until then,
    -- `is_waiting` is true, and `previous` is the spool that the reading belongs to.
    is_waiting INTEGER NOT NULL,
    previous INTEGER
) WITHOUT ROWID;

-- The last reading of the filament meter in each run of a node.
CREATE TABLE meter_readings (
    printer TEXT NOT NULL,
    run TEXT NOT NULL,
    mm REAL NOT NULL,
    last_change INTEGER NOT NULL,
    PRIMARY KEY (printer, run)
) WITHOUT ROWID;

-- Filament that has been used, and not yet taken off its spool.
CREATE TABLE spool_use (
    printer TEXT NOT NULL,
    spool INTEGER NOT NULL,
    mm REAL NOT NULL,
    PRIMARY KEY (printer, spool)
) WITHOUT ROWID;

-- Use that has been sent to Spoolman, and that Spoolman has not confirmed.
CREATE TABLE spoolman_reports (
    spool INTEGER PRIMARY KEY,
    printer TEXT NOT NULL,
    mm REAL NOT NULL,
    used_before_mm REAL NOT NULL  -- what Spoolman had counted just before
);
