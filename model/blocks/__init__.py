"""The blocks around a core, each with its own golden model. docs/refinements.md explains them."""
