-- Whether a node has been given this name's credentials. Of earlier printers, any may have been.
ALTER TABLE printers ADD COLUMN enrolled INTEGER NOT NULL DEFAULT TRUE;

CREATE INDEX facts_unended ON facts (printer) WHERE NOT ended;

-- A job's file, as the files service last told of it.
ALTER TABLE jobs ADD COLUMN file INTEGER NOT NULL DEFAULT 0;  -- its id; 0 until it is known
ALTER TABLE jobs ADD COLUMN owner TEXT NOT NULL DEFAULT '';  -- the printer whose own file it is
ALTER TABLE jobs ADD COLUMN sha256 TEXT NOT NULL DEFAULT '';  -- the content that it would print
ALTER TABLE jobs ADD COLUMN pin INTEGER NOT NULL DEFAULT FALSE;
ALTER TABLE jobs ADD COLUMN replaced INTEGER NOT NULL DEFAULT FALSE;  -- the file has other content
ALTER TABLE jobs ADD COLUMN sliced_for TEXT NOT NULL DEFAULT '{}';  -- materials and nozzles
ALTER TABLE jobs ADD COLUMN problem TEXT NOT NULL DEFAULT '';  -- why no printer can print it
UPDATE jobs SET owner = printer WHERE printer NOT NULL AND path NOT GLOB 'library/*';

-- The jobs of a lane fit the same printers, and those of a subject have the same rehearsal.
ALTER TABLE jobs ADD COLUMN lane TEXT
GENERATED ALWAYS AS (json_array(json(needs), owner, json(sliced_for), force));
ALTER TABLE jobs ADD COLUMN subject TEXT
GENERATED ALWAYS AS (force || ' ' || coalesce(nullif(sha256, ''), path));

-- A copy that failed or was cancelled keeps its job in view, until it is closed or retried.
ALTER TABLE copies ADD COLUMN closed INTEGER NOT NULL DEFAULT FALSE;
UPDATE copies SET closed = TRUE
WHERE state IN ('failed', 'cancelled') AND job IN (SELECT id FROM jobs WHERE finished NOT NULL);

-- Counts of waiting copies, of each job and of all.
ALTER TABLE jobs ADD COLUMN waiting INTEGER NOT NULL DEFAULT 0;
ALTER TABLE farm ADD COLUMN waiting INTEGER NOT NULL DEFAULT 0;
UPDATE jobs SET waiting = (SELECT count(*) FROM copies WHERE job = jobs.id AND state = 'waiting');
UPDATE farm SET waiting = (SELECT count(*) FROM copies WHERE state = 'waiting');
CREATE TRIGGER copy_added AFTER INSERT ON copies WHEN new.state = 'waiting' BEGIN
    UPDATE jobs SET waiting = waiting + 1 WHERE id = new.job;
    UPDATE farm SET waiting = waiting + 1;
END;
CREATE TRIGGER copy_removed AFTER DELETE ON copies WHEN old.state = 'waiting' BEGIN
    UPDATE jobs SET waiting = waiting - 1 WHERE id = old.job;
    UPDATE farm SET waiting = waiting - 1;
END;
CREATE TRIGGER copy_changed AFTER UPDATE OF state ON copies
WHEN (old.state = 'waiting') != (new.state = 'waiting') BEGIN
    UPDATE jobs SET waiting = waiting + iif(new.state = 'waiting', 1, -1) WHERE id = new.job;
    UPDATE farm SET waiting = waiting + iif(new.state = 'waiting', 1, -1);
END;

CREATE INDEX jobs_in_lanes ON jobs (lane, priority DESC, position, not_before, subject)
WHERE waiting > 0 AND problem = '';
CREATE INDEX jobs_in_order ON jobs (priority DESC, position) WHERE finished IS NULL;
CREATE INDEX jobs_of_printer ON jobs (printer, priority DESC, position) WHERE printer NOT NULL;
CREATE INDEX jobs_by_position ON jobs (position);
CREATE INDEX jobs_by_path ON jobs (path);
CREATE INDEX jobs_by_content ON jobs (sha256, is_rehearsed);
CREATE INDEX jobs_by_time ON jobs (not_before) WHERE not_before NOT NULL;
CREATE INDEX jobs_finished ON jobs (finished) WHERE finished NOT NULL;
CREATE INDEX copies_under_way ON copies (printer) WHERE state IN ('starting', 'printing');
