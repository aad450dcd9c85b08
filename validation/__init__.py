"""The long runs behind the figures in `docs/validation.md`. `make validate` runs them and rewrites that page's tables."""
