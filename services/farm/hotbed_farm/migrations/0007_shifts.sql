ALTER TABLE jobs ADD COLUMN due REAL;
-- A person has moved it to the front, which counts for more than due dates and the night.
ALTER TABLE jobs ADD COLUMN is_first INTEGER NOT NULL DEFAULT FALSE;
CREATE INDEX jobs_due_in_lanes ON jobs (lane, priority DESC, due, position)
WHERE waiting > 0 AND problem = '' AND due NOT NULL;
CREATE INDEX jobs_due ON jobs (due) WHERE finished IS NULL AND due NOT NULL;

-- When people are there, as a JSON object. NULL if nobody has said.
ALTER TABLE farm ADD COLUMN shifts TEXT;

CREATE TABLE circuits (
    name TEXT PRIMARY KEY,
    watts REAL NOT NULL
) WITHOUT ROWID;
CREATE TABLE circuit_printers (
    printer TEXT PRIMARY KEY REFERENCES printers ON DELETE CASCADE,
    circuit TEXT NOT NULL REFERENCES circuits ON DELETE CASCADE,
    heating_watts REAL NOT NULL,
    printing_watts REAL NOT NULL
) WITHOUT ROWID;
