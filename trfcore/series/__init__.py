"""Methods on one station's series: its noise, its breaks and its transients. Knows no files."""
