"""What every folder shares: errors, checks, safe arithmetic, stages and the cache."""
