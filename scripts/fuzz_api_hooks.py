"""Tells schemathesis of the few refusals that JSON Schema cannot express. Any other refusal of valid data fails."""

import schemathesis
from schemathesis.openapi.checks import RejectedPositiveData

BEYOND_THE_SCHEMA = (
    "expected a decimal of at most 28 digits",
    "is not a valid regular expression",
    "`where` needs exactly one `type`",
    "command_id_reused",
    "sequence_mismatch",
    "is of a log with more partitions",
)


@schemathesis.hook
def filter_failure(context, failure, case, response):
    is_excused = isinstance(failure, RejectedPositiveData) and any(words in response.text for words in BEYOND_THE_SCHEMA)
    return not is_excused
