"""The survey's archive: paths and downloads."""
