"""Keplerian orbits: period search and sampling."""
