import json
import os
import signal

import pytest

from wfst_asr.corpus import cluster
from wfst_asr.corpus.cluster import Cluster

distributed = pytest.importorskip("distributed")


def test_a_cluster_gives_the_local_results_though_a_worker_is_killed(cli, tmp_path, root, monkeypatch):
    clips = sorted((root / "examples").glob("*.wav"))
    (tmp_path / "wav.scp").write_text("".join(f"clip{n} {clips[n % 3]}\n" for n in range(45)) + "lost none.wav\n")
    command = "decode", "grammars/robot.gram", tmp_path, "--format=jsonl"
    expected = cli(*command)
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(
        **settings, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    ) as local:
        with distributed.Client(local, set_as_default=False) as client:
            victim = min(client.run(os.getpid).values())
        received, real = [], Cluster.receive

        def receive(self, future):
            received.append(future)
            if len(received) == 5:
                os.kill(victim, signal.SIGKILL)
            return real(self, future)

        monkeypatch.setattr(Cluster, "receive", receive)
        found = cli(*command, "--scheduler", local.scheduler_address)
    assert len(received) == 46 and found[:2] == expected[:2]
    assert [json.loads(line)["status"] for line in found[1].splitlines()].count("ok") == 30


def test_an_address_that_is_none_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    status, _, err = cli("decode", "grammars/robot.gram", "examples", "--scheduler", "nonsense://")
    assert status == 2 and "no Dask scheduler answers" in err
