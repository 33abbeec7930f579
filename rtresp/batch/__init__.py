"""Many recordings, one row each: finding them, sharing them out, and the table that resumes."""
