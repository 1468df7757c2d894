"""Both ends as the root of a few equations, for known families that a mixing theorem covers."""
