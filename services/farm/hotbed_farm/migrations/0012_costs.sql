-- Rates that people have set, over those of the settings. The printer '' is the whole farm.
CREATE TABLE rates (
    printer TEXT NOT NULL,
    name TEXT NOT NULL,
    value NOT NULL,
    PRIMARY KEY (printer, name)
) WITHOUT ROWID;

-- What a print that has ended cost: one line for each spool. Money is in ten-thousandths.
CREATE TABLE bill_lines (
    number INTEGER NOT NULL REFERENCES prints ON DELETE CASCADE,
    line INTEGER NOT NULL,
    spool_id INTEGER,
    spool TEXT NOT NULL,
    material TEXT NOT NULL,
    material_key TEXT NOT NULL,  -- the same for "PETG" and "petg"
    share REAL NOT NULL,  -- of the print's filament, and so of its time
    milligrams INTEGER NOT NULL,
    filament_cost INTEGER NOT NULL,
    energy_cost INTEGER NOT NULL,
    machine_cost INTEGER NOT NULL,
    PRIMARY KEY (number, line)
) WITHOUT ROWID;

-- Prints that have ended, and have no lines yet.
CREATE TABLE unbilled (number INTEGER PRIMARY KEY REFERENCES prints ON DELETE CASCADE);
INSERT INTO unbilled SELECT number FROM prints WHERE outcome NOT NULL;
CREATE TRIGGER print_imported AFTER INSERT ON prints WHEN new.outcome NOT NULL BEGIN
    INSERT INTO unbilled VALUES (new.number);
END;
CREATE TRIGGER print_ended_or_resumed AFTER UPDATE OF outcome ON prints BEGIN
    DELETE FROM bill_lines WHERE number = new.number;
    DELETE FROM unbilled WHERE number = new.number;
    INSERT INTO unbilled SELECT new.number WHERE new.outcome NOT NULL;
END;
