"""The private PostgreSQL, broker and processes behind `apobin run`."""
