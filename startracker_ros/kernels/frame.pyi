from ..support.arrays import Pixels

class Frame:
    image: Pixels
    dark: Pixels | None
    ignored: Pixels | None
    light: Pixels | None
    width: int
    height: int
    def __init__(
        self, image: Pixels, dark: Pixels | None = None, ignored: Pixels | None = None, light: Pixels | None = None
    ) -> None: ...
    def is_mosaic(self) -> bool: ...
    def floats(self, left: int, top: int, width: int, height: int) -> Pixels: ...
