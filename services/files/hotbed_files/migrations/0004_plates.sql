-- The plain G-code of a 3MF's plates, apart from the first, which is `scans.gcode`.
CREATE TABLE plates (
    blob TEXT NOT NULL REFERENCES scans ON DELETE CASCADE,
    number INTEGER NOT NULL,
    gcode TEXT NOT NULL REFERENCES blobs,
    PRIMARY KEY (blob, number)
) WITHOUT ROWID;
CREATE INDEX plates_by_gcode ON plates (gcode);

-- Earlier scans lack the plates, the container and the bed, so every file is read again.
UPDATE scans SET version = 0 WHERE version NOT NULL;
