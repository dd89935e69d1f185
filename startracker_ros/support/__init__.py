"""What every part needs: errors, clocks, declared settings and the cache."""
