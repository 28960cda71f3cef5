"""A hook that ends pytest's output with what was skipped and why."""

from collections import Counter


def pytest_unconfigure(config):
    """This runs after pytest's own closing line. Under xdist, the controller has every worker's reports."""
    reporter = config.pluginmanager.get_plugin("terminalreporter")
    if reporter is None or hasattr(config, "workerinput"):
        return
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in reporter.stats.get("skipped", ()))
    if reasons:
        parts = (f"{count} test{'s' * (count > 1)} because {reason}" for reason, count in reasons.most_common())
        reporter.write_line(f"Not run: {'; '.join(parts)}. See CONTRIBUTING.md.", yellow=True)
