"""Training and adapting spectral models."""
