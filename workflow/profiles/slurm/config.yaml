# A SLURM cluster whose nodes share the results folder: `trf run CONFIG --profile slurm`.
# Each job's memory, threads and run time come from the size of its problem.
executor: slurm
jobs: 200
latency-wait: 60

# Each retry doubles the memory and the run time.
retries: 2

# Small jobs of one rule go out this many to a submission, and run `cores` at a time within it.
cores: 16
group-components:
  ingest: 32
  epochs: 32
  accumulate: 32
  accumulate_again: 32
  export_weights: 32

scheduler: greedy
