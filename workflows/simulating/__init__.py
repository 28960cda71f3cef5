"""Simulated surveys, and measuring the classifier on them."""
