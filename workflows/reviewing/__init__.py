"""Overruling a star's class."""
