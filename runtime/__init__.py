"""What notebooks and commands both run on: settings, messages, the database, and pools of processes."""
