"""The column encoders, one for each kind of column. Each turns its column into some of the network's inputs."""

from paris_lightning.tables.encoders.base import Column, ColumnEncoder
from paris_lightning.tables.encoders.category import Category
from paris_lightning.tables.encoders.date import Date
from paris_lightning.tables.encoders.number import Number
from paris_lightning.tables.encoders.text import Text
from paris_lightning.tables.encoders.unused import Unused

__all__ = ["ENCODERS", "Category", "Column", "ColumnEncoder", "Date", "Number", "Text", "Unused"]

ENCODERS: tuple[type[ColumnEncoder], ...] = (Text, Unused, Date, Number, Category)
"""A column goes to the first of these that accepts it. Those of `data.encoders` are asked before them."""
