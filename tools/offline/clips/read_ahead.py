"""Reading the next part of a recording while this one is summed."""

from collections.abc import Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")


def one_ahead(items: Iterator[Item]) -> Generator[Item, None, None]:
    """Yield the same items and errors in order, each fetched while the one before is in use.

    None must not be among them. Once this is closed, `items` is no longer being read.
    """
    with ThreadPoolExecutor(1) as reader:
        coming = reader.submit(next, items, None)
        while True:
            item = coming.result()
            if item is None:
                return
            coming = reader.submit(next, items, None)
            yield item
            del item  # so that no more than two are held
