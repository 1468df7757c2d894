"""What the user knows: the marginals, the aggregate and the dependence."""
