"""Runs: choosing their stars, working off their jobs, and looking after them."""
