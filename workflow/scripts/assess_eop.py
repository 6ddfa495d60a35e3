"""The frame's EOP less a C04 series."""

from pathlib import Path

from trfcore.assess.earth_orientation import compare_eop
from trfcore.assess.findings import Findings
from trfcore.campaign.assessment_job import writing
from trfcore.campaign.job import Job
from trfcore.campaign.job_settings import EopSettings
from trfcore.formats import store
from trfcore.formats.series import read_c04
from trfcore.stages.combining.eop import average_eop


@writing
def main(job: Job[EopSettings]) -> Findings:
    (path,), c04 = job.input("frame"), read_c04(Path(job.settings.c04.paths[0]))
    with store.reading(path, content := store.content_of(path)) as file:
        if content == "stack":
            return compare_eop(average_eop({"": store.get(file["result/per_epoch"], "table")}), c04)
        return compare_eop(store.get(file["result"], "eop"), c04)
