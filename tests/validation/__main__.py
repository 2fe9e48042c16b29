"""`make validate`: prints each study's table as Markdown. Arguments pick studies."""

from functools import partial

from validation.rows import report
from validation.studies import STUDIES

if __name__ == "__main__":
    report({name: partial(study, quick=False) for name, study in STUDIES.items()})
