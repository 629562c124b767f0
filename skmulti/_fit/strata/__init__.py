"""Repeated measures: the error strata, and the F and Wald tests within them."""
