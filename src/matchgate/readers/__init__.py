"""Readers of the files that users bring. They give plain records: bars, trades, or order flow as `Step`s.

`source` opens a file, `table` finds its rows and columns, and `cells` reads its numbers and times.
Most other modules read one format with those, and `logs` recognises which format a file of orders has.
"""
