"""The stages of a campaign, each a plain function of solutions, tables and options."""
