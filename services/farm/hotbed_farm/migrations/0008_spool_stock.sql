-- The farm's own spools, and copies of Spoolman's, whose ids are lower.
CREATE TABLE spools (
    id INTEGER PRIMARY KEY AUTOINCREMENT,  -- never used twice: it is printed on a label
    name TEXT NOT NULL,
    material TEXT NOT NULL,
    colour TEXT NOT NULL,
    weight REAL,  -- in grams, when it was new
    left_mg INTEGER,  -- without what is not yet in `print_spools`; below 0 if it gave more
    price REAL,
    diameter REAL NOT NULL,
    density REAL NOT NULL,
    note TEXT NOT NULL,
    archived INTEGER NOT NULL DEFAULT FALSE
);
INSERT INTO sqlite_sequence VALUES ('spools', 100000);
CREATE INDEX active_spools_by_spool ON active_spools (spool);

-- A row for each stretch of a print that came from one spool.
CREATE TABLE print_spools (
    printer TEXT NOT NULL,
    print TEXT NOT NULL,
    number INTEGER,  -- in `prints`, from the print's end on
    spool_id INTEGER,
    spool TEXT NOT NULL,
    material TEXT NOT NULL,
    colour TEXT NOT NULL,
    mm REAL NOT NULL,
    mg INTEGER NOT NULL,
    price_per_kg REAL
);
CREATE INDEX print_spools_by_print ON print_spools (printer, print);
CREATE INDEX print_spools_by_number ON print_spools (number);
ALTER TABLE prints ADD COLUMN spools TEXT;  -- those rows as JSON, so that a page needs no join

-- What each running print is taking its filament from now.
CREATE TABLE feeds (
    printer TEXT NOT NULL,
    print TEXT NOT NULL,
    spool_id INTEGER,
    spool TEXT NOT NULL,
    material TEXT NOT NULL,
    colour TEXT NOT NULL,
    PRIMARY KEY (printer, print)
);
INSERT OR REPLACE INTO feeds SELECT printer, print, NULL, spool, material, '' FROM loads ORDER BY rowid;

ALTER TABLE jobs ADD COLUMN filament_mm REAL;  -- of one copy, as its file states
