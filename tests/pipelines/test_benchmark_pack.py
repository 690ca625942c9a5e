from pipelines import benchmark_pack


def test_quick_run_streams_what_the_batch_gives():
    table = benchmark_pack.main(["--quick"])
    assert list(table.index) == list(benchmark_pack.MODELS)
    assert table["largest difference"].max() < 1e-9
