"""The values, errors, brightness, masses and probabilities of the chosen system."""
