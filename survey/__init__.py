"""APOGEE files, catalogs and downloads, in and out."""
