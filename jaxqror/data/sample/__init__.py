"""Which rows are used, and how they were sampled: weights, clusters, surveys and groups."""
