"""What goes into a fit and what comes out: targets, velocity series, results, orbits and their flags."""
