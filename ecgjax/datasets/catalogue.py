"""Released configs, and users' copies of them, import the lists of records from here."""

from ecgjax.datasets.sources.catalogue import DATABASES, DS1, DS2, Database

__all__ = ["DATABASES", "DS1", "DS2", "Database"]
