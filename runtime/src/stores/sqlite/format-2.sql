-- A release of format 1 does not name this column, so its events get 0, which stands for no checksum.
ALTER TABLE ensue_events ADD COLUMN checksum INTEGER NOT NULL DEFAULT 0;

-- The position up to which the missing checksums have been added.
DROP TABLE IF EXISTS ensue_checksums;
CREATE TABLE ensue_checksums (filled_to INTEGER NOT NULL);
INSERT INTO ensue_checksums VALUES (0);
