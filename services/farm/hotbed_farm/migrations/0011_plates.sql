-- A job may name a plate of its file, and each plate has a rehearsal of its own.
ALTER TABLE jobs ADD COLUMN plate INTEGER;
DROP INDEX jobs_in_lanes;
ALTER TABLE jobs DROP COLUMN subject;
ALTER TABLE jobs ADD COLUMN subject TEXT GENERATED ALWAYS AS (
    force || coalesce('/' || plate, '') || ' ' || coalesce(nullif(sha256, ''), path));
CREATE INDEX jobs_in_lanes ON jobs (lane, priority DESC, position, not_before, subject)
WHERE waiting > 0 AND problem = '';

ALTER TABLE prints ADD COLUMN plate INTEGER;
