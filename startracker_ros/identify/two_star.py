def hold_with_two_stars(*a): return None
