"""Mixed models of counts, proportions and costs, by maximum likelihood."""
