"""Trainers and iterative cleaning."""
