"""A few numbers from each feature, which move if its physics does and not if its code only does."""
