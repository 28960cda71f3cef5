"""What only commands do: runs, reviews, exports, pictures, training, simulation and backups."""
