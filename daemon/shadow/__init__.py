"""A second policy that is asked what it would do, and never obeyed. docs/operations.md is the guide."""
