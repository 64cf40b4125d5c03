-- A content that a queued job is pinned to. It outlasts an overwrite of its file, not a deletion.
CREATE TABLE holds (
    entry INTEGER NOT NULL REFERENCES entries ON DELETE CASCADE,
    blob TEXT NOT NULL REFERENCES blobs,
    modified REAL NOT NULL,  -- the file's, while it had this content
    since REAL NOT NULL,
    PRIMARY KEY (entry, blob)
) WITHOUT ROWID;
CREATE INDEX holds_by_blob ON holds (blob);

-- The path from its last dot on: trimming every other character off its end stops at that dot.
ALTER TABLE entries ADD COLUMN suffix TEXT
GENERATED ALWAYS AS (lower(substr(path, length(rtrim(path, replace(path, '.', ''))))));

-- The bytes of the files that lie directly in a folder, so that its size takes no walk of them.
CREATE TABLE folder_sizes (
    owner TEXT NOT NULL,
    folder TEXT NOT NULL,
    suffix TEXT NOT NULL,
    bytes INTEGER NOT NULL,
    PRIMARY KEY (owner, folder, suffix)
) WITHOUT ROWID;
INSERT INTO folder_sizes
SELECT owner, folder, suffix, sum(size) FROM entries JOIN blobs ON blob = sha256 GROUP BY 1, 2, 3;

CREATE VIEW size_changes (owner, folder, suffix, blob, sign) AS SELECT '', '', '', '', 0;
CREATE TRIGGER size_changed INSTEAD OF INSERT ON size_changes WHEN new.blob NOT NULL BEGIN
    INSERT INTO folder_sizes
    SELECT new.owner, new.folder, new.suffix, new.sign * size FROM blobs WHERE sha256 = new.blob
    ON CONFLICT DO UPDATE SET bytes = bytes + excluded.bytes;
    DELETE FROM folder_sizes
    WHERE (owner, folder, suffix) = (new.owner, new.folder, new.suffix) AND bytes = 0;
END;
CREATE TRIGGER entry_added AFTER INSERT ON entries BEGIN
    INSERT INTO size_changes VALUES (new.owner, new.folder, new.suffix, new.blob, 1);
END;
CREATE TRIGGER entry_changed AFTER UPDATE OF owner, path, folder, blob ON entries BEGIN
    INSERT INTO size_changes VALUES (old.owner, old.folder, old.suffix, old.blob, -1),
                                    (new.owner, new.folder, new.suffix, new.blob, 1);
END;
CREATE TRIGGER entry_removed AFTER DELETE ON entries BEGIN
    INSERT INTO size_changes VALUES (old.owner, old.folder, old.suffix, old.blob, -1);
END;
