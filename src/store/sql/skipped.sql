-- When a job was skipped for being late. A time in the future shows that the clock has been set back since.
ALTER TABLE jobs ADD COLUMN skipped_at TEXT;
CREATE INDEX jobs_by_skipped_at ON jobs (skipped_at) WHERE skipped_at IS NOT NULL;
