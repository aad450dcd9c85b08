"""The long runs behind `docs/validation.md`. `make validate` runs them and rewrites that page's tables."""
