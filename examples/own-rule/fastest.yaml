# trfcore passes over the keys under `user`. Any others here would override the campaign's.
user:
  stations: 10
