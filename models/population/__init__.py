"""The selection function, and the population behind a catalog."""
