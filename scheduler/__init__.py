"""Choose targets, keep the queue fed, take back expired leases."""
