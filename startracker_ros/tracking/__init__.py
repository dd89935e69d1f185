"""The modes of one camera: a frame from its pixels, through the filter, to a solution."""
