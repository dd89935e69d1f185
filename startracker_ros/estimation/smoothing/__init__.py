"""The attitude with hindsight, from a whole recording. `stream/replay/hindsight.py` feeds it."""
