-- The driver that a printer was added with, so that its join command can be shown again.
ALTER TABLE printers ADD COLUMN joined_with TEXT;
