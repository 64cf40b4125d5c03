BEGIN TRANSACTION;
CREATE TABLE client_settings (
    printer TEXT NOT NULL,
    namespace TEXT NOT NULL,
    key TEXT NOT NULL,
    size INTEGER NOT NULL,  -- before the value, so that a sum need not read it
    value TEXT NOT NULL,
    PRIMARY KEY (printer, namespace, key)
);
INSERT INTO "client_settings" VALUES('sim1','mainsail','theme',23,'"dark"');
CREATE TABLE copies (
    id TEXT PRIMARY KEY,  -- also the id of its print, which makes a start safe to repeat
    job TEXT NOT NULL REFERENCES jobs ON DELETE CASCADE,
    number INTEGER NOT NULL,
    state TEXT NOT NULL DEFAULT 'waiting',
    printer TEXT,
    start REAL,
    finish REAL,
    print INTEGER
) WITHOUT ROWID;
INSERT INTO "copies" VALUES('1A3ED0A03FC50774','1A3ED0A03FC50774',1,'completed','sim1',1.79858151531688904758e+09,1.79858152112066435818e+09,1);
INSERT INTO "copies" VALUES('43F4ECDBE305FA13','43F4ECDBE305FA13',1,'cancelled','sim1',1798581521.3163,1.79858152286805105207e+09,2);
INSERT INTO "copies" VALUES('535F0D583972D341','5A2E1F4BBBC46318',2,'waiting',NULL,NULL,NULL,NULL);
INSERT INTO "copies" VALUES('53DFF19612ECA259','53DFF19612ECA259',1,'waiting',NULL,NULL,NULL,NULL);
INSERT INTO "copies" VALUES('5A2E1F4BBBC46318','5A2E1F4BBBC46318',1,'completed','guest',1.7985815255177197456e+09,1.79858152810709905622e+09,4);
INSERT INTO "copies" VALUES('7CD242285D5EDC16','7CD242285D5EDC16',1,'waiting',NULL,NULL,NULL,NULL);
INSERT INTO "copies" VALUES('8AFF1AD6ED37BC8F','8AFF1AD6ED37BC8F',1,'waiting',NULL,NULL,NULL,NULL);
INSERT INTO "copies" VALUES('B5118AD3407A5BDF','B5118AD3407A5BDF',1,'printing','sim1',1.79858152326929759978e+09,NULL,3);
CREATE TABLE counters (
    dimension TEXT NOT NULL,
    name TEXT NOT NULL,
    printer TEXT NOT NULL,
    prints INTEGER NOT NULL,
    completed INTEGER NOT NULL,
    cancelled INTEGER NOT NULL,
    total_time REAL NOT NULL,
    print_time REAL NOT NULL,
    filament_used REAL NOT NULL,
    last_start REAL NOT NULL,
    last_outcome TEXT NOT NULL,
    last_print_time REAL NOT NULL,
    PRIMARY KEY (dimension, name, printer)
) WITHOUT ROWID;
INSERT INTO "counters" VALUES('file','library/a.gcode','sim1',1,1,0,2.89599999999999937463e+01,0.0,0.0,1.79858151822271728511e+09,'completed',0.0);
INSERT INTO "counters" VALUES('file','library/d ü/b.gcode','guest',1,1,0,1.40222636199996486539e+00,0.0,0.0,1.79858152668241167066e+09,'completed',0.0);
INSERT INTO "counters" VALUES('file','library/p.gcode','sim1',1,0,1,8.20000000000000284217e+00,0.0,0.0,1.79858152202767348289e+09,'cancelled',0.0);
INSERT INTO "counters" VALUES('material','','guest',1,1,0,1.40222636199996486539e+00,0.0,0.0,1.79858152668241167066e+09,'completed',0.0);
INSERT INTO "counters" VALUES('material','PLA','sim1',2,1,1,37.16,0.0,0.0,1.79858152202767348289e+09,'cancelled',0.0);
INSERT INTO "counters" VALUES('printer','guest','guest',1,1,0,1.40222636199996486539e+00,0.0,0.0,1.79858152668241167066e+09,'completed',0.0);
INSERT INTO "counters" VALUES('printer','sim1','sim1',2,1,1,37.16,0.0,0.0,1.79858152202767348289e+09,'cancelled',0.0);
INSERT INTO "counters" VALUES('spool','','guest',1,1,0,1.40222636199996486539e+00,0.0,0.0,1.79858152668241167066e+09,'completed',0.0);
INSERT INTO "counters" VALUES('spool','s1','sim1',2,1,1,37.16,0.0,0.0,1.79858152202767348289e+09,'cancelled',0.0);
INSERT INTO "counters" VALUES('user','','guest',1,1,0,1.40222636199996486539e+00,0.0,0.0,1.79858152668241167066e+09,'completed',0.0);
INSERT INTO "counters" VALUES('user','','sim1',2,1,1,37.16,0.0,0.0,1.79858152202767348289e+09,'cancelled',0.0);
CREATE TABLE deliveries (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    webhook TEXT NOT NULL REFERENCES webhooks ON DELETE CASCADE,
    body TEXT NOT NULL
);
CREATE TABLE facts (
    printer TEXT NOT NULL,
    id TEXT NOT NULL,
    number INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    PRIMARY KEY (printer, id)
) WITHOUT ROWID;
INSERT INTO "facts" VALUES('guest','5A2E1F4BBBC46318',4,1);
INSERT INTO "facts" VALUES('sim1','1A3ED0A03FC50774',1,1);
INSERT INTO "facts" VALUES('sim1','43F4ECDBE305FA13',2,1);
INSERT INTO "facts" VALUES('sim1','B5118AD3407A5BDF',3,0);
CREATE TABLE farm (id TEXT NOT NULL);
INSERT INTO "farm" VALUES('b06430f7dab7f3eeaeb60f9761ab0cb2');
CREATE TABLE jobs (
    id TEXT PRIMARY KEY,
    position INTEGER NOT NULL,
    printer TEXT,  -- NULL for a job that any printer may take
    path TEXT NOT NULL,
    user TEXT,
    added REAL NOT NULL,
    priority INTEGER NOT NULL DEFAULT 0,
    needs TEXT NOT NULL DEFAULT '{}',  -- a JSON object
    not_before REAL,
    force INTEGER NOT NULL DEFAULT FALSE,
    duration REAL,  -- of one copy
    is_rehearsed INTEGER NOT NULL DEFAULT FALSE,  -- `duration` is a printer's, not the slicer's
    finished REAL  -- when its last copy ended
) WITHOUT ROWID;
INSERT INTO "jobs" VALUES('1A3ED0A03FC50774',1,'sim1','library/a.gcode',NULL,1.7985815151957125664e+09,0,'{"printer":"sim1","tags":[],"material":null,"nozzle":null}',NULL,0,1.62231067811865443668e+01,1,1.79858152112078404421e+09);
INSERT INTO "jobs" VALUES('43F4ECDBE305FA13',2,'sim1','library/p.gcode',NULL,1.79858152124461746212e+09,0,'{"printer":"sim1","tags":[],"material":null,"nozzle":null}',NULL,0,1.11717140740740799036e+01,1,1.7985815228680913448e+09);
INSERT INTO "jobs" VALUES('53DFF19612ECA259',6,NULL,'library/gone.gcode',NULL,1.79858152842271041865e+09,0,'{"printer":null,"tags":[],"material":null,"nozzle":null}',4000000000.0,0,NULL,0,NULL);
INSERT INTO "jobs" VALUES('5A2E1F4BBBC46318',4,'guest','library/d ü/b.gcode',NULL,1.7985815254350726605e+09,0,'{"printer":"guest","tags":[],"material":null,"nozzle":null}',NULL,0,1.62404401145198811211e+01,1,NULL);
INSERT INTO "jobs" VALUES('7CD242285D5EDC16',5,'sim1','own.gcode',NULL,1.7985815283771078586e+09,0,'{"printer":"sim1","tags":["t"],"material":null,"nozzle":null}',NULL,0,2.84542366465921539022e+01,1,NULL);
INSERT INTO "jobs" VALUES('8AFF1AD6ED37BC8F',7,NULL,'library/  /x.gcode',NULL,1.79858152847793316842e+09,0,'{"printer":null,"tags":["none"],"material":null,"nozzle":null}',NULL,0,NULL,0,NULL);
INSERT INTO "jobs" VALUES('B5118AD3407A5BDF',3,'sim1','library/p.gcode',NULL,1.79858152320489144328e+09,2,'{"printer":"sim1","tags":[],"material":null,"nozzle":null}',NULL,0,1.11717140740740799036e+01,1,NULL);
CREATE TABLE loads (
    printer TEXT NOT NULL,
    print TEXT NOT NULL,
    filament_at REAL NOT NULL,
    material TEXT NOT NULL,
    spool TEXT NOT NULL
);
INSERT INTO "loads" VALUES('sim1','B5118AD3407A5BDF',0.0,'PLA','s1');
CREATE TABLE printers (
    name TEXT PRIMARY KEY,
    position INTEGER NOT NULL
) WITHOUT ROWID;
INSERT INTO "printers" VALUES('guest',2);
INSERT INTO "printers" VALUES('sim1',1);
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
INSERT INTO "prints" VALUES(1,'sim1','library/a.gcode','762f3128880e154129ef9c102684e7f5c5f370fd1beda68defed3e573698e72c',98,1.79858151411634826664e+09,NULL,1.79858151822271728511e+09,'{"slicer":"PrusaSlicer","slicer_version":"2.9.0","gcode_start_byte":38,"gcode_end_byte":76,"first_layer_extr_temp":40.0,"filament_type":"PLA"}','completed','',1798581521.11702,0.0,2.89599999999999937463e+01,0.0,98);
INSERT INTO "prints" VALUES(2,'sim1','library/p.gcode','1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',16,1.79858151434413433074e+09,NULL,1.79858152202767348289e+09,'{"gcode_start_byte":0,"gcode_end_byte":16}','cancelled','',1.79858152284860420225e+09,0.0,8.20000000000000284217e+00,0.0,10);
INSERT INTO "prints" VALUES(3,'sim1','library/p.gcode','1946768b8aa2e7c8ea3d888653679287d2f88bc7e65e32e5c3e6ea76b6da05c5',16,1.79858151434413433074e+09,NULL,1.79858152458252716068e+09,'{"gcode_start_byte":0,"gcode_end_byte":16}',NULL,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "prints" VALUES(4,'guest','library/d ü/b.gcode','6ae1671f1e773a703fc102f596ae272deeb2d1002472918c672740986cc4abce',101,1.79858151417466926571e+09,NULL,1.79858152668241167066e+09,'{"slicer":"PrusaSlicer","slicer_version":"2.9.0","gcode_start_byte":38,"gcode_end_byte":76,"first_layer_extr_temp":40.0,"filament_type":"PLA"}','completed','',1.79858152808457660678e+09,0.0,1.40222636199996486539e+00,0.0,101);
CREATE TABLE records (
    printer TEXT PRIMARY KEY,
    record TEXT NOT NULL  -- a JSON object
) WITHOUT ROWID;
INSERT INTO "records" VALUES('guest','{"name":"guest","tags":[],"nozzle":null,"material":"","spool":"","in_queue":true,"note":"","eject_macro":"","bed":{"clear":false,"by":null,"ejected":false,"since":1798581526.6939123,"mark":"5A2E1F4BBBC46318/"},"attention":null}');
INSERT INTO "records" VALUES('sim1','{"name":"sim1","tags":["t"],"nozzle":null,"material":"PLA","spool":"s1","in_queue":true,"note":"n","eject_macro":"","bed":{"clear":false,"by":null,"ejected":false,"since":1798581524.585142,"mark":"B5118AD3407A5BDF/"},"attention":null}');
CREATE TABLE totals (
    printer TEXT PRIMARY KEY,
    total_jobs INTEGER NOT NULL,
    total_time REAL NOT NULL,
    total_print_time REAL NOT NULL,
    total_filament_used REAL NOT NULL,
    longest_job REAL NOT NULL,
    longest_print REAL NOT NULL
) WITHOUT ROWID;
INSERT INTO "totals" VALUES('guest',1,1.40222636199996486539e+00,0.0,0.0,1.40222636199996486539e+00,0.0);
INSERT INTO "totals" VALUES('sim1',2,37.16,0.0,0.0,2.89599999999999937463e+01,0.0);
CREATE TABLE usage (
    printer TEXT NOT NULL,
    run TEXT NOT NULL,
    counter TEXT NOT NULL,
    seconds REAL NOT NULL,
    PRIMARY KEY (printer, run, counter)
) WITHOUT ROWID;
INSERT INTO "usage" VALUES('guest','6506ec444afc89ae','extruder',9.99119648000032611889e-01);
INSERT INTO "usage" VALUES('guest','6506ec444afc89ae','printing',9.99119648000032611889e-01);
INSERT INTO "usage" VALUES('guest','6506ec444afc89ae','up',1.40006859350000922859e+01);
INSERT INTO "usage" VALUES('sim1','b2d1c0db3cbf5675','extruder',2.9893083519999663622e+00);
INSERT INTO "usage" VALUES('sim1','b2d1c0db3cbf5675','motors',1.10022217420000743002e+01);
INSERT INTO "usage" VALUES('sim1','b2d1c0db3cbf5675','printing',3.98999983999999585648e+00);
INSERT INTO "usage" VALUES('sim1','b2d1c0db3cbf5675','up',2.00029944789999944996e+01);
CREATE TABLE webcams (
    printer TEXT NOT NULL,
    uid TEXT NOT NULL,
    webcam TEXT NOT NULL,  -- a JSON object
    PRIMARY KEY (printer, uid)
);
INSERT INTO "webcams" VALUES('sim1','9f704640-93eb-4d1c-8b95-87630aff3852','{"uid":"9f704640-93eb-4d1c-8b95-87630aff3852","name":"bed","stream_url":"http://127.0.0.1:17311/cam","snapshot_url":"","location":"printer","service":"mjpegstreamer","icon":"mdiWebcam","enabled":true,"target_fps":15,"target_fps_idle":5,"flip_horizontal":false,"flip_vertical":false,"rotation":0,"aspect_ratio":"4:3","extra_data":{}}');
CREATE TABLE webhooks (
    id TEXT PRIMARY KEY,
    url TEXT NOT NULL,
    events TEXT NOT NULL,  -- with spaces between
    secret TEXT NOT NULL,
    dropped INTEGER NOT NULL DEFAULT 0,
    last_delivery REAL,
    last_error TEXT NOT NULL DEFAULT ''
);
INSERT INTO "webhooks" VALUES('7e059f03f838','http://127.0.0.1:17311/none','finished failed attention','s',0,NULL,'it answered with status 405');
CREATE INDEX prints_by_printer ON prints (printer, number);
CREATE INDEX prints_by_content ON prints (printer, sha256, number);
CREATE INDEX copies_by_job ON copies (job, number);
CREATE INDEX prints_by_time ON prints (start_time);
CREATE INDEX prints_by_printer_time ON prints (printer, start_time);
CREATE INDEX prints_by_path ON prints (path, start_time);
CREATE INDEX prints_by_user ON prints (user, start_time);
CREATE INDEX prints_by_outcome ON prints (outcome, start_time);
CREATE INDEX counters_by_printer ON counters (dimension, printer);
CREATE INDEX deliveries_by_webhook ON deliveries (webhook, number);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('deliveries',9);
INSERT INTO "sqlite_sequence" VALUES('prints',4);
COMMIT;
PRAGMA user_version = 2;
