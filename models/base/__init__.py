"""What every other part of the science rests on: array types, errors, the wavelength grid, seeds and cores."""
