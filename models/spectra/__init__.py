"""The emulator, isochrones, continuum, composite spectra and model bundles."""
