-- The sums of `bill_lines`, so that the counters need not read the history.
CREATE TABLE cost_counters (
    dimension TEXT NOT NULL,
    name TEXT NOT NULL,
    printer TEXT NOT NULL,
    milligrams INTEGER NOT NULL,
    filament_cost INTEGER NOT NULL,
    energy_cost INTEGER NOT NULL,
    machine_cost INTEGER NOT NULL,
    PRIMARY KEY (dimension, name, printer)
) WITHOUT ROWID;
CREATE VIEW counted_lines AS
SELECT bill_lines.*, printer, dimension, CASE dimension
    WHEN 'printer' THEN printer WHEN 'file' THEN path WHEN 'user' THEN coalesce(user, '')
    WHEN 'material' THEN material_key ELSE spool END AS name
FROM bill_lines JOIN prints USING (number) CROSS JOIN (
    SELECT 'printer' AS dimension UNION ALL SELECT 'file' UNION ALL SELECT 'user'
    UNION ALL SELECT 'material' UNION ALL SELECT 'spool');
INSERT INTO cost_counters
SELECT dimension, name, printer, sum(milligrams), sum(filament_cost), sum(energy_cost),
       sum(machine_cost)
FROM counted_lines GROUP BY 1, 2, 3;
CREATE TRIGGER line_added AFTER INSERT ON bill_lines BEGIN
    INSERT INTO cost_counters
    SELECT dimension, name, printer, milligrams, filament_cost, energy_cost, machine_cost
    FROM counted_lines WHERE number = new.number AND line = new.line
    ON CONFLICT DO UPDATE SET
        milligrams = milligrams + excluded.milligrams,
        filament_cost = filament_cost + excluded.filament_cost,
        energy_cost = energy_cost + excluded.energy_cost,
        machine_cost = machine_cost + excluded.machine_cost;
END;
CREATE TRIGGER line_removed BEFORE DELETE ON bill_lines BEGIN
    INSERT INTO cost_counters
    SELECT dimension, name, printer, -milligrams, -filament_cost, -energy_cost, -machine_cost
    FROM counted_lines WHERE number = old.number AND line = old.line
    ON CONFLICT DO UPDATE SET
        milligrams = milligrams + excluded.milligrams,
        filament_cost = filament_cost + excluded.filament_cost,
        energy_cost = energy_cost + excluded.energy_cost,
        machine_cost = machine_cost + excluded.machine_cost;
END;
-- The lines go first, because the trigger above needs their print.
CREATE TRIGGER print_deleted BEFORE DELETE ON prints BEGIN
    DELETE FROM bill_lines WHERE number = old.number;
END;

-- The good parts of prints that are no order's.
CREATE TABLE print_counts (
    printer TEXT NOT NULL,
    id TEXT NOT NULL,
    good INTEGER NOT NULL,
    PRIMARY KEY (printer, id)
) WITHOUT ROWID;
CREATE INDEX facts_by_number ON facts (number);
