"""Mock stars and surveys, and measuring the classifier on them."""
