from .frame import Frame
from .values import Blobs

def brightest_spots(frame: Frame, most: int) -> Blobs: ...
