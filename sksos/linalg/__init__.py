"""Linear algebra that knows nothing of the three problems."""
