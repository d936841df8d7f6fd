"""Lists and tables on disk, so that a job holds only a few bytes for each of millions of things."""
