-- One row for each content in the blob store. A row is written before its content, so that the
-- clean-up finds whatever a crash leaves behind.
CREATE TABLE blobs (
    sha256 TEXT PRIMARY KEY,
    size INTEGER NOT NULL,
    packed INTEGER NOT NULL  -- not plain text: it prints only through its scan
) WITHOUT ROWID;

-- Files and folders. `owner` is a printer's name, or '' for `library` and all that is in it, so a
-- printer's root is the rows of two owners and a path reads the same from every printer.
CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,  -- stays through moves and overwrites
    owner TEXT NOT NULL,
    path TEXT NOT NULL,
    folder TEXT NOT NULL,
    blob TEXT REFERENCES blobs,  -- NULL for a folder
    modified REAL NOT NULL,
    UNIQUE (owner, path)
);
CREATE INDEX entries_by_folder ON entries (owner, folder);
CREATE INDEX entries_by_blob ON entries (blob);
INSERT INTO entries (owner, path, folder, modified)
VALUES ('', 'library', '', CAST(strftime('%s', 'now') AS REAL));

-- What a worker found in a content. An earlier result stays while a new scan is pending.
CREATE TABLE scans (
    blob TEXT PRIMARY KEY REFERENCES blobs ON DELETE CASCADE,
    pending INTEGER NOT NULL DEFAULT 1,
    attempts INTEGER NOT NULL DEFAULT 0,
    version INTEGER,  -- of the scanner; NULL until one has reported
    fields TEXT,  -- a JSON object
    objects TEXT,  -- JSON; apart from the fields, as outlines are too bulky for listings
    error TEXT NOT NULL DEFAULT '',
    gcode TEXT REFERENCES blobs  -- the plain G-code inside a packed blob
);
CREATE INDEX scans_pending ON scans (pending) WHERE pending;
CREATE INDEX scans_by_gcode ON scans (gcode);

CREATE TABLE thumbnails (
    name TEXT PRIMARY KEY,
    blob TEXT NOT NULL REFERENCES blobs ON DELETE CASCADE,
    png BLOB NOT NULL
);
CREATE INDEX thumbnails_by_blob ON thumbnails (blob);

-- Thumbnails are named with this key, so that not even the holder of a file can guess their names.
CREATE TABLE secrets (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
INSERT INTO secrets VALUES ('thumbnails', randomblob(32));

-- A print's hold on a path, and its node's right to read `gcode`.
CREATE TABLE pins (
    printer TEXT NOT NULL,
    id TEXT NOT NULL,
    owner TEXT NOT NULL,
    path TEXT NOT NULL,
    gcode TEXT NOT NULL REFERENCES blobs,
    confirmed REAL NOT NULL,  -- when the node last said that it holds the pin
    PRIMARY KEY (printer, id)
) WITHOUT ROWID;
