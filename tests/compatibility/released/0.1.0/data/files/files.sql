BEGIN TRANSACTION;
CREATE TABLE blobs (
    sha256 TEXT PRIMARY KEY,
    size INTEGER NOT NULL,
    packed INTEGER NOT NULL  -- not plain text: it prints only through its scan
) WITHOUT ROWID;
INSERT INTO "blobs" VALUES('1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',16,0);
INSERT INTO "blobs" VALUES('6ae1671f1e773a703fc102f596ae272deeb2d1002472918c672740986cc4abce',101,0);
INSERT INTO "blobs" VALUES('762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',98,0);
INSERT INTO "blobs" VALUES('8593a655bcbf341ed83e73ed408de2c8abfc63e71e3a1da065e14fbf8d47a573',101,0);
INSERT INTO "blobs" VALUES('e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855',0,0);
CREATE TABLE entries (
    id INTEGER PRIMARY KEY AUTOINCREMENT,  -- stays through moves and overwrites
    owner TEXT NOT NULL,
    path TEXT NOT NULL,
    folder TEXT NOT NULL,
    blob TEXT REFERENCES blobs,  -- NULL for a folder
    modified REAL NOT NULL, userdata TEXT,
    UNIQUE (owner, path)
);
INSERT INTO "entries" VALUES(1,'','library','',NULL,1798581511.0,NULL);
INSERT INTO "entries" VALUES(2,'','library/a.gcode','library','762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',1.79858151411634826664e+09,NULL);
INSERT INTO "entries" VALUES(3,'','library/d ü','library',NULL,1.79858151417446422573e+09,NULL);
INSERT INTO "entries" VALUES(4,'','library/d ü/b.gcode','library/d ü','6ae1671f1e773a703fc102f596ae272deeb2d1002472918c672740986cc4abce',1.79858151417466926571e+09,NULL);
INSERT INTO "entries" VALUES(5,'sim1','own.gcode','','8593a655bcbf341ed83e73ed408de2c8abfc63e71e3a1da065e14fbf8d47a573',1.79858151426906752584e+09,NULL);
INSERT INTO "entries" VALUES(6,'','library/p.gcode','library','1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',1.79858151434413433074e+09,NULL);
INSERT INTO "entries" VALUES(8,'','library/  ','library',NULL,1.79858151442770242689e+09,NULL);
INSERT INTO "entries" VALUES(9,'','library/  /x.gcode','library/  ','762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',1.79858151442778563494e+09,NULL);
INSERT INTO "entries" VALUES(10,'','library/empty.gcode','library','e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855',1.798581514469949007e+09,NULL);
CREATE TABLE pins (
    printer TEXT NOT NULL,
    id TEXT NOT NULL,
    owner TEXT NOT NULL,
    path TEXT NOT NULL,
    gcode TEXT NOT NULL REFERENCES blobs,
    confirmed REAL NOT NULL,  -- when the node last said that it holds the pin
    PRIMARY KEY (printer, id)
) WITHOUT ROWID;
INSERT INTO "pins" VALUES('guest','00c26b12e2fe0e95a12e691d29eaabbe','','library/d ü/b.gcode','6ae1671f1e773a703fc102f596ae272deeb2d1002472918c672740986cc4abce',1.79858152546984791757e+09);
INSERT INTO "pins" VALUES('guest','9053a8301644631e231613e17a359edc','','library/a.gcode','762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',1.79858153188050866127e+09);
INSERT INTO "pins" VALUES('guest','de74b3c8c3ef1c08b0e75454f25d9c96','','library/d ü/b.gcode','6ae1671f1e773a703fc102f596ae272deeb2d1002472918c672740986cc4abce',1.79858152553192925451e+09);
INSERT INTO "pins" VALUES('sim1','0bb524da9a6124bff2db340c4499041e','','library/a.gcode','762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',1.79858151535418677325e+09);
INSERT INTO "pins" VALUES('sim1','28d3d1c5561a0a891fbf7faafb1526a8','','library/p.gcode','1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',1.79858152131942415239e+09);
INSERT INTO "pins" VALUES('sim1','3adf37a1577032c355cdc60ef873ae30','sim1','own.gcode','8593a655bcbf341ed83e73ed408de2c8abfc63e71e3a1da065e14fbf8d47a573',1.79858152840457701689e+09);
INSERT INTO "pins" VALUES('sim1','9c531216be0b486f253b18e2a2d8836a','','library/p.gcode','1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',1.79858152327649521828e+09);
INSERT INTO "pins" VALUES('sim1','ca56885ad5ca3c36320b78e4c5a3324c','','library/a.gcode','762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',1.79858151525643062589e+09);
INSERT INTO "pins" VALUES('sim1','eb313d0f4941cdd9b04889473d97351c','','library/p.gcode','1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',1.79858152126013326639e+09);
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
INSERT INTO "scans" VALUES('762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',0,1,1,'{"slicer":"PrusaSlicer","slicer_version":"2.9.0","gcode_start_byte":38,"gcode_end_byte":76,"first_layer_extr_temp":40.0,"filament_type":"PLA"}',NULL,'',NULL);
INSERT INTO "scans" VALUES('6ae1671f1e773a703fc102f596ae272deeb2d1002472918c672740986cc4abce',0,1,1,'{"slicer":"PrusaSlicer","slicer_version":"2.9.0","gcode_start_byte":38,"gcode_end_byte":76,"first_layer_extr_temp":40.0,"filament_type":"PLA"}',NULL,'',NULL);
INSERT INTO "scans" VALUES('8593a655bcbf341ed83e73ed408de2c8abfc63e71e3a1da065e14fbf8d47a573',0,1,1,'{"slicer":"PrusaSlicer","slicer_version":"2.9.0","gcode_start_byte":38,"gcode_end_byte":76,"first_layer_extr_temp":40.0,"filament_type":"PLA"}',NULL,'',NULL);
INSERT INTO "scans" VALUES('1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',0,1,1,'{"gcode_start_byte":0,"gcode_end_byte":16}',NULL,'',NULL);
INSERT INTO "scans" VALUES('e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855',0,1,1,'{"scan_error":"The file is empty."}',NULL,'The file is empty.',NULL);
CREATE TABLE secrets (name TEXT PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;
CREATE TABLE thumbnails (
    name TEXT PRIMARY KEY,
    blob TEXT NOT NULL REFERENCES blobs ON DELETE CASCADE,
    png BLOB NOT NULL
);
CREATE INDEX entries_by_folder ON entries (owner, folder);
CREATE INDEX entries_by_blob ON entries (blob);
CREATE INDEX scans_pending ON scans (pending) WHERE pending;
CREATE INDEX scans_by_gcode ON scans (gcode);
CREATE INDEX thumbnails_by_blob ON thumbnails (blob);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('entries',10);
COMMIT;
PRAGMA user_version = 2;
