"""The five models, the optimiser and the velocity search."""
