"""A window that shows a picture above a caption. One thread must make every call."""

from typing import Any

from numpy.typing import NDArray
from PIL import Image

from pixelyard.protocol.errors import ConfigError


class Window:
    """A Tk window, which q or Escape closes. Without a display, making one is a ConfigError."""

    def __init__(self, title: str) -> None:
        try:
            import tkinter
        except ImportError:
            raise ConfigError("a window needs tkinter: apt install python3-tk") from None
        try:
            self._root = root = tkinter.Tk()
        except tkinter.TclError as error:
            raise ConfigError(f"cannot open a window: {error}") from None
        self._open = True
        root.title(title)
        root.protocol("WM_DELETE_WINDOW", self._close)
        for key in ("q", "<Escape>"):
            root.bind(key, self._close)
        self._picture = tkinter.Label(root, background="black", borderwidth=0)
        self._caption = tkinter.Label(root, anchor="w", text="waiting for a frame")
        self._picture.pack()
        self._caption.pack(fill="x")

    def handle_events(self) -> bool:
        """Redraw and take input. False once the user has closed it."""
        if self._open:
            self._root.update()
        return self._open

    def show(self, pixels: NDArray[Any], caption: str) -> None:
        from PIL import ImageTk  # it needs tkinter

        image = Image.fromarray(pixels)
        image.thumbnail((self._root.winfo_screenwidth(), self._root.winfo_screenheight() - 100))
        self._photo = ImageTk.PhotoImage(image)  # Tk keeps no reference of its own
        self._picture.configure(image=self._photo)
        self._caption.configure(text=caption, wraplength=max(image.width, 320), justify="left")
        self._root.update_idletasks()

    def _close(self, *_: object) -> None:
        self._open = False
        self._root.destroy()
