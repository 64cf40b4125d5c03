-- What has been told and still holds, so that no restart tells it again.
CREATE TABLE conditions (
    kind TEXT NOT NULL,
    subject TEXT NOT NULL,  -- a printer, an order, a spool or a task
    mark TEXT NOT NULL,  -- another mark makes it another event
    PRIMARY KEY (kind, subject)
) WITHOUT ROWID;

-- Only a printer whose node has been heard can be offline.
ALTER TABLE printers ADD COLUMN has_joined INTEGER NOT NULL DEFAULT FALSE;
UPDATE printers SET has_joined = TRUE
WHERE name IN (SELECT printer FROM usage UNION SELECT printer FROM facts WHERE id NOT LIKE 'imported-%');

CREATE TABLE alerts (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    time REAL NOT NULL,
    event TEXT NOT NULL,
    printer TEXT,
    title TEXT NOT NULL,
    message TEXT NOT NULL,
    advice TEXT NOT NULL,
    cause TEXT NOT NULL  -- of the alerts that share one, an address gets only the first
);
CREATE INDEX alerts_by_cause ON alerts (cause);

CREATE TABLE alert_addresses (
    id TEXT PRIMARY KEY,
    url TEXT NOT NULL,
    name TEXT NOT NULL,
    events TEXT NOT NULL,  -- this and the next are lists in JSON
    printers TEXT NOT NULL,  -- null for all
    picture INTEGER NOT NULL,
    dropped INTEGER NOT NULL DEFAULT 0,
    last_delivery REAL,
    last_error TEXT NOT NULL DEFAULT '',
    picture_error TEXT NOT NULL DEFAULT ''
);
CREATE TABLE alert_deliveries (
    address TEXT NOT NULL REFERENCES alert_addresses ON DELETE CASCADE,
    alert INTEGER NOT NULL REFERENCES alerts ON DELETE CASCADE,
    cause TEXT NOT NULL,
    is_pending INTEGER NOT NULL DEFAULT TRUE,
    PRIMARY KEY (address, cause)
) WITHOUT ROWID;
CREATE INDEX alert_deliveries_by_alert ON alert_deliveries (alert);
CREATE INDEX alert_deliveries_pending ON alert_deliveries (address, alert) WHERE is_pending;

CREATE TABLE detector (settings TEXT NOT NULL);  -- a JSON object, in one row or none

-- Like `usage`, for the travel of each axis and the filament of each extruder.
CREATE TABLE distances (
    printer TEXT NOT NULL,
    run TEXT NOT NULL,
    counter TEXT NOT NULL,
    mm REAL NOT NULL,
    PRIMARY KEY (printer, run, counter)
) WITHOUT ROWID;

CREATE TABLE maintenance_tasks (
    id INTEGER PRIMARY KEY AUTOINCREMENT,
    printer TEXT NOT NULL REFERENCES printers ON DELETE CASCADE,
    name TEXT NOT NULL,
    counter TEXT NOT NULL,
    every REAL NOT NULL,
    counted_from REAL NOT NULL,  -- the counter, when the task was last done or added
    last_done REAL
);
CREATE INDEX maintenance_tasks_by_printer ON maintenance_tasks (printer);
CREATE TABLE maintenance_log (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    printer TEXT NOT NULL,
    time REAL NOT NULL,
    name TEXT NOT NULL,
    note TEXT NOT NULL,
    user TEXT,
    wear TEXT NOT NULL  -- a JSON object
);
