"""With this folder in PYTHONPATH, billiard starts a worker's processes as it does on macOS."""

import billiard.context

billiard.context._default_context._default_context = billiard.context._concrete_contexts["spawn"]
