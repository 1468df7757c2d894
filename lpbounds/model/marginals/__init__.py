"""The law of one risk, with enclosures of its tails, means and moments."""
