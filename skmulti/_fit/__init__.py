"""The fitters. Each returns a `FittedModel`, and may bring its own tests of terms."""
