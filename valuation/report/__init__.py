"""The report of a stored run: its tables are built once, and rendered as HTML, Excel, CSV and terminal text."""
