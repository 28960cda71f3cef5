"""The parts of the scorecard. Each module's `figures` takes a `Bench` and yields what it measured."""
