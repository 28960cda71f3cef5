"""From a run to how common companions are."""
