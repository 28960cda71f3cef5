"""The Celery app and its one task: claim, read, fit, store."""
