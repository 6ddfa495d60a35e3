"""The report: one offline page, made from the result files alone."""
