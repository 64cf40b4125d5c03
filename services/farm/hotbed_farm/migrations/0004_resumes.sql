-- Prints that were cut off and then resumed.
CREATE TABLE resumes (
    printer TEXT NOT NULL,
    id TEXT NOT NULL,
    resumes INTEGER NOT NULL,
    counted TEXT,  -- a JSON object: the earlier ending, which the totals already hold
    PRIMARY KEY (printer, id)
) WITHOUT ROWID;
