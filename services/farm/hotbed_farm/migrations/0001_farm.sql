CREATE TABLE printers (
    name TEXT PRIMARY KEY,
    position INTEGER NOT NULL
) WITHOUT ROWID;

-- What web clients keep between visits: one JSON value for each top-level key.
CREATE TABLE client_settings (
    printer TEXT NOT NULL,
    namespace TEXT NOT NULL,
    key TEXT NOT NULL,
    size INTEGER NOT NULL,  -- before the value, so that a sum need not read it
    value TEXT NOT NULL,
    PRIMARY KEY (printer, namespace, key)
);

CREATE TABLE webcams (
    printer TEXT NOT NULL,
    uid TEXT NOT NULL,
    webcam TEXT NOT NULL,  -- a JSON object
    PRIMARY KEY (printer, uid)
);

CREATE TABLE prints (
    number INTEGER PRIMARY KEY AUTOINCREMENT,  -- never used twice: clients attach notes to it
    printer TEXT NOT NULL,
    path TEXT NOT NULL,
    sha256 TEXT NOT NULL,
    size INTEGER NOT NULL,
    modified REAL NOT NULL,
    user TEXT,
    start_time REAL NOT NULL,
    metadata TEXT,  -- a JSON object, kept here because the file may be deleted
    outcome TEXT,  -- this and the rest are NULL until the print ends
    message TEXT,
    end_time REAL,
    print_duration REAL,
    total_duration REAL,
    filament_used REAL,
    file_position INTEGER
);
CREATE INDEX prints_by_printer ON prints (printer, number);
CREATE INDEX prints_by_content ON prints (printer, sha256, number);

-- Outlives a deleted print, so that a fact that arrives twice is still counted once.
CREATE TABLE facts (
    printer TEXT NOT NULL,
    id TEXT NOT NULL,
    number INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    PRIMARY KEY (printer, id)
) WITHOUT ROWID;

CREATE TABLE totals (
    printer TEXT PRIMARY KEY,
    total_jobs INTEGER NOT NULL,
    total_time REAL NOT NULL,
    total_print_time REAL NOT NULL,
    total_filament_used REAL NOT NULL,
    longest_job REAL NOT NULL,
    longest_print REAL NOT NULL
) WITHOUT ROWID;

-- One order for the whole farm; a printer's queue is the rows that name it.
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,  -- also the id of its print, which makes a start safe to repeat
    position INTEGER NOT NULL,
    printer TEXT,  -- NULL is reserved for a job that any printer may take
    path TEXT NOT NULL,
    user TEXT,
    added REAL NOT NULL
) WITHOUT ROWID;
CREATE INDEX jobs_in_order ON jobs (printer, position);
