from pipelines.benchmarks import pack


def test_quick_run_streams_what_the_batch_gives():
    table = pack.main(["--quick"])
    assert list(table.index) == list(pack.MODELS)
    assert table["largest difference"].max() < 1e-9
