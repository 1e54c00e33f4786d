"""`python -m wfst_asr`."""

from wfst_asr.cli.main import main

main()
