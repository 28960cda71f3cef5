"""The settings, and the database and the spectral model that they name."""
