"""Running a campaign: from its config to the jobs that are due, and their bookkeeping."""
