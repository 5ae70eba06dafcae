"""One reader and one writer for users' tables, and schedules of rates by age."""
