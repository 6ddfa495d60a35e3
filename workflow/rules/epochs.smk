# From SINEX files to one free solution per epoch. A chunk is a month up to some years.


# Read one centre's files of one chunk, and remove their constraints (scripts/ingest.py).
# The plan has indexed the files, which are too many for Snakemake to look at.
use rule planned_job as ingest_files with:
    output:
        solutions="cache/ingest/{technique}/{centre}/{chunk}.{key}.h5",


# Weigh, test and combine the centres at each epoch (scripts/epochs.py). A lone centre skips this.
use rule planned_job as combine_centres with:
    input:
        ingested=made_by("ingest_files"),
    output:
        solutions="cache/epochs/{technique}/{chunk}.{key}.h5",


# Write the centres' weights.
use rule planned_job as export_weights with:
    input:
        ingested=made_by("ingest_files"),
        epochs=made_by("combine_centres"),
    output:
        weights=of_technique("export_weights"),
