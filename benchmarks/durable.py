"""`edgepred`, with a replay waiting for the disk at each reading as a live source does, which writes far more."""

from edge_runtime.store.database import Database
from edgepred.cli import main

open_database = Database.__init__
Database.__init__ = lambda *arguments, **options: open_database(*arguments, **options | {"durable": True})
main()
