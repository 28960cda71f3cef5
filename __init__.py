"""Find and measure multiple stars in APOGEE spectra (El-Badry et al. 2018)."""
