"""A run that adapts its own model: the pilot, the rounds of training, and the trial that the new model must pass."""
