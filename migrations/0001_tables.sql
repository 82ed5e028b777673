-- Every row is one checksummed, versioned BLOB under its rowid. An index would be billed as a second row.
CREATE TABLE wal (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL) STRICT;
CREATE TABLE receipts (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL) STRICT;
CREATE TABLE state (id INTEGER PRIMARY KEY, bytes BLOB NOT NULL) STRICT;
