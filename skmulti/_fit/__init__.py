"""The fitters. Each returns a `Fit`, and may bring its own tests of terms."""
