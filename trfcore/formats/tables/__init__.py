"""Tables and lists that people type, or save from a spreadsheet."""
