"""Normal equations and their algebra, in metres and years. Knows no files."""
