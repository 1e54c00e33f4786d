"""`decode`: recognise."""

from __future__ import annotations

from typing import Any

import click

from wfst_asr.cli import console
from wfst_asr.cli.options import Task, given, jobs_option, search_options, task_argument


@click.command("decode")
@task_argument()
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--format", "form", type=click.Choice(["text", "jsonl"]), default="text", show_default=True)
@jobs_option
@search_options
def decode_command(task: Task, inputs: tuple[str, ...], form: str, jobs: int, **settings: Any) -> int:
    """Recognise recordings."""
    from wfst_asr.corpus import formats
    from wfst_asr.corpus.inputs import find_utterances
    from wfst_asr.corpus.workers import Workers
    from wfst_asr.recognizer import Recognizer

    recognizer = Recognizer(task.graph(), model=task.building["model"], **given(settings))
    utterances, failed = find_utterances(inputs), False
    with Workers(jobs) as workers:
        results = console.with_progress(workers.map(_decode, recognizer, utterances), len(utterances), "decoding")
        for result, utterance in zip(results, utterances, strict=True):
            failed |= result.status == "error"
            if form == "jsonl":
                console.emit(formats.json_line(utterance.id, result.to_dict()))
            else:
                console.emit(formats.text_line(utterance.id, result.text))
    return int(failed)


def _decode(recognizer: Any, utterance: Any) -> Any:
    from wfst_asr.errors import WfstAsrError
    from wfst_asr.search.result import failure

    try:
        return recognizer.decode(utterance.file())
    except WfstAsrError as error:
        return failure("error", str(error))
