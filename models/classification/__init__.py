"""Evidence, vetting and the verdict."""
